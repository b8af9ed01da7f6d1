//! A sparse array that is cheap to copy: copies share their pages until one of them writes.
//!
//! It has two forms. *Folded*, its pages lie in folders, which are shared in the same way, so a
//! copy costs one pointer for each folder. *Unfolded*, all pages lie in one list, which saves a
//! step on every access, and a copy costs one pointer for each page.
//!
//! ```text
//! folded     folders[index >> 16] -> folder[index >> 8 & 0xff] -> page[index & 0xff]
//! unfolded   flat[index >> 8] ---------------------------------> page[index & 0xff]
//! ```
//!
//! Only the unfolded way is inlined, since a call that runs long enough to care has unfolded.
//! `triomphe::Arc` has no weak count, so testing whether a page is shared is a plain load.

use std::{array, mem, ptr};

use triomphe::Arc;

/// Entries in a page, and pages in a folder.
pub(crate) const PAGE: u32 = 256;
const PAGE_LEN: usize = PAGE as usize;

type Page<T> = [T; PAGE_LEN];
/// A page that other arrays may hold too. It is absent until something is written to it.
type SharedPage<T> = Option<Arc<Page<T>>>;
/// A folder is a page of pages.
type SharedFolder<T> = SharedPage<SharedPage<T>>;

/// An array over all of `u32`. What was never written has the default value.
#[derive(Clone)]
pub(crate) struct Paged<T> {
    /// Empty while it is unfolded.
    folders: Vec<SharedFolder<T>>,
    /// Empty while it is folded. Otherwise it has the pages of a whole number of folders.
    flat: Vec<SharedPage<T>>,
    is_unfolded: bool,
}

impl<T> Default for Paged<T> {
    fn default() -> Self {
        Self {
            folders: Vec::new(),
            flat: Vec::new(),
            is_unfolded: false,
        }
    }
}

/// Changes the form of an array, whatever it holds.
pub(crate) trait Folding {
    /// About the work of unfolding it, in pages.
    fn unfolding_cost(&self) -> usize;
    fn unfold(&mut self);
    fn fold(&mut self);
}

/// Is shown each array of a structure in turn.
pub(crate) type ArrayVisitor<'a> = dyn FnMut(&mut dyn Folding) + 'a;

impl<T> Folding for Paged<T> {
    fn unfolding_cost(&self) -> usize {
        self.folders.len() * PAGE_LEN
    }

    fn unfold(&mut self) {
        if self.is_unfolded {
            return;
        }
        self.is_unfolded = true;
        self.flat.reserve(self.folders.len() * PAGE_LEN);
        for folder in mem::take(&mut self.folders) {
            match folder {
                Some(pages) => self.flat.extend_from_slice(&pages[..]),
                None => self.flat.resize(self.flat.len() + PAGE_LEN, None),
            }
        }
    }

    fn fold(&mut self) {
        if !self.is_unfolded {
            return;
        }
        self.is_unfolded = false;
        let mut flat = mem::take(&mut self.flat);
        self.folders = flat
            .chunks_exact_mut(PAGE_LEN)
            .map(take_into_folder)
            .collect();
    }
}

fn take_into_folder<T>(pages: &mut [SharedPage<T>]) -> SharedFolder<T> {
    if pages.iter().all(Option::is_none) {
        return None;
    }
    Some(Arc::new(array::from_fn(|at| pages[at].take())))
}

#[inline(always)]
fn folder_number(index: u32) -> usize {
    (index / PAGE / PAGE) as usize
}

#[inline(always)]
fn page_number(index: u32) -> usize {
    (index / PAGE) as usize
}

#[inline(always)]
fn place_in_page(index: u32) -> usize {
    (index % PAGE) as usize
}

impl<T: Clone + Default> Paged<T> {
    /// The page that holds `index`.
    #[inline(always)]
    pub(crate) fn page(&self, index: u32) -> Option<&Page<T>> {
        match self.flat.get(page_number(index)) {
            Some(page) => page.as_deref(),
            None => self.page_in_folder(index),
        }
    }

    #[inline(never)]
    fn page_in_folder(&self, index: u32) -> Option<&Page<T>> {
        let folder = self.folders.get(folder_number(index))?.as_ref()?;
        folder[page_number(index) % PAGE_LEN].as_deref()
    }

    /// Nothing if its page was never written.
    #[inline(always)]
    pub(crate) fn get(&self, index: u32) -> Option<&T> {
        self.page(index).map(|page| &page[place_in_page(index)])
    }

    #[inline(always)]
    pub(crate) fn at(&self, index: u32) -> T {
        self.get(index).cloned().unwrap_or_default()
    }

    /// The same as changing its [`entry`](Self::entry), with a short way for a page that is
    /// unfolded and not shared.
    #[inline(always)]
    pub(crate) fn update<R>(&mut self, index: u32, change: impl FnOnce(&mut T) -> R) -> R {
        let page = self
            .flat
            .get_mut(page_number(index))
            .and_then(Option::as_mut);
        let entry = match page.and_then(Arc::get_mut) {
            Some(own_page) => &mut own_page[place_in_page(index)],
            None => self.entry(index),
        };
        change(entry)
    }

    #[inline(always)]
    pub(crate) fn set(&mut self, index: u32, value: T) {
        self.update(index, |entry| *entry = value);
    }

    /// An entry to write to. Its page and its folder are first made, or copied if they are shared.
    #[inline(never)]
    pub(crate) fn entry(&mut self, index: u32) -> &mut T {
        let folder = folder_number(index);
        let page = if self.is_unfolded {
            if page_number(index) >= self.flat.len() {
                self.flat.resize((folder + 1) * PAGE_LEN, None);
            }
            &mut self.flat[page_number(index)]
        } else {
            if folder >= self.folders.len() {
                self.folders.resize(folder + 1, None);
            }
            &mut make_own(&mut self.folders[folder])[page_number(index) % PAGE_LEN]
        };
        &mut make_own(page)[place_in_page(index)]
    }

    /// The first indexes of the pages that the two arrays do not share, in ascending order.
    pub(crate) fn changed_pages<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = u32> + 'a {
        let folder_count = self.folder_count().max(other.folder_count());
        (0..folder_count)
            .filter(move |&folder| !self.shares_folder(other, folder))
            .flat_map(|folder| (0..PAGE).map(move |page| (folder as u32 * PAGE + page) * PAGE))
            .filter(move |&first| !self.shares_page(other, first))
    }

    fn folder_count(&self) -> usize {
        self.folders.len().max(self.flat.len() / PAGE_LEN)
    }

    fn shares_folder(&self, other: &Self, folder: usize) -> bool {
        let address = |array: &Self| array.folders.get(folder)?.as_ref().map(Arc::as_ptr);
        !self.is_unfolded && !other.is_unfolded && address(self) == address(other)
    }

    fn shares_page(&self, other: &Self, index: u32) -> bool {
        self.page(index).map(ptr::from_ref) == other.page(index).map(ptr::from_ref)
    }
}

/// Makes sure that a page or a folder exists, and that nobody else holds it.
#[inline(always)]
fn make_own<T: Clone + Default>(page: &mut SharedPage<T>) -> &mut Page<T> {
    if !page.as_ref().is_some_and(Arc::is_unique) {
        separate(page);
    }
    match page.as_mut().and_then(Arc::get_mut) {
        Some(page) => page,
        None => unreachable!("a page that was just separated has one owner"),
    }
}

#[cold]
#[inline(never)]
fn separate<T: Clone + Default>(page: &mut SharedPage<T>) {
    let copy = match page {
        Some(shared) => (**shared).clone(),
        None => array::from_fn(|_| T::default()),
    };
    *page = Some(Arc::new(copy));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fork_shares_all_pages_but_those_it_writes_in_either_form() {
        let mut base = Paged::<u32>::default();
        for index in [3, 700, 70_000] {
            base.set(index, index);
        }
        let forms: [fn(&mut Paged<u32>); 2] = [Folding::fold, Folding::unfold];
        for form_while_writing in forms {
            for form_while_reading in forms {
                let mut fork = base.clone();
                form_while_writing(&mut fork);
                fork.set(701, 1);
                fork.set(200_000, 2);
                form_while_reading(&mut fork);

                assert_eq!(base.at(701), 0);
                let read = [700, 701, 200_000, u32::MAX].map(|index| fork.at(index));
                assert_eq!(read, [700, 1, 2, 0]);
                let changed: Vec<u32> = base.changed_pages(&fork).collect();
                assert_eq!(changed, [512, 199_936]);
            }
        }
    }
}
