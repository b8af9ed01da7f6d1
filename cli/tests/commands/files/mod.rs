//! Data files on their way in and out.

mod exactness;
mod exporting;
mod importing;
mod inferring;
mod outside_data;
