//! Data files on their way in and out.

mod exactness;
mod exporting;
mod importing;
mod outside_data;
