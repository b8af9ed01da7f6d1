//! A sparse array that is cheap to copy: copies share their pages until one of them writes.
//!
//! `triomphe::Arc` has no weak count, so testing whether a page is shared is a plain load.

use triomphe::Arc;

/// Entries in a page, and pages in a folder.
pub(crate) const PAGE: u32 = 256;

type Page<T> = [T; PAGE as usize];
type Folder<T> = [Option<Arc<Page<T>>>; PAGE as usize];

/// An array over all of `u32`. What was never written has the default value.
#[derive(Clone)]
pub(crate) struct Paged<T> {
    folders: Vec<Option<Arc<Folder<T>>>>,
    /// While it is unfolded, all pages are here and there is no folder.
    flat: Vec<Option<Arc<Page<T>>>>,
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

/// An unfolded array holds the same. It is quicker to read and to write, and slow to copy.
pub(in crate::store) trait Folding {
    /// About the work of unfolding it.
    fn width(&self) -> usize;
    fn set_unfolded(&mut self, is_unfolded: bool);
}

impl<T> Folding for Paged<T> {
    fn width(&self) -> usize {
        self.folders.len() * PAGE as usize
    }

    fn set_unfolded(&mut self, is_unfolded: bool) {
        match (
            std::mem::replace(&mut self.is_unfolded, is_unfolded),
            is_unfolded,
        ) {
            (false, true) => {
                let folders = std::mem::take(&mut self.folders);
                let pages = |folder: Option<Arc<Folder<T>>>| {
                    (0..PAGE as usize).map(move |at| folder.as_ref()?[at].clone())
                };
                self.flat = folders.into_iter().flat_map(pages).collect();
            }
            (true, false) => {
                let folder = |pages: &mut [Option<Arc<Page<T>>>]| {
                    pages
                        .iter()
                        .any(Option::is_some)
                        .then(|| Arc::new(std::array::from_fn(|at| pages[at].take())))
                };
                self.folders = std::mem::take(&mut self.flat)
                    .chunks_exact_mut(PAGE as usize)
                    .map(folder)
                    .collect();
            }
            _ => {}
        }
    }
}

#[inline(always)]
fn split(index: u32) -> (usize, usize, usize) {
    (
        (index >> 16) as usize,
        (index >> 8 & 0xff) as usize,
        (index & 0xff) as usize,
    )
}

impl<T: Clone + Default> Paged<T> {
    /// The page that holds `index`.
    #[inline(always)]
    pub(crate) fn page(&self, index: u32) -> Option<&Page<T>> {
        match self.flat.get((index / PAGE) as usize) {
            Some(page) => page.as_deref(),
            None => self.in_folder(index),
        }
    }

    #[inline(never)]
    fn in_folder(&self, index: u32) -> Option<&Page<T>> {
        let (folder, page, _) = split(index);
        self.folders.get(folder)?.as_ref()?[page].as_deref()
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: u32) -> Option<&T> {
        self.page(index).map(|page| &page[split(index).2])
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
            .get_mut((index / PAGE) as usize)
            .and_then(Option::as_mut)
            .and_then(Arc::get_mut);
        change(match page {
            Some(page) => &mut page[split(index).2],
            None => self.entry(index),
        })
    }

    #[inline(always)]
    pub(crate) fn set(&mut self, index: u32, value: T) {
        self.update(index, |entry| *entry = value);
    }

    #[inline(never)]
    pub(crate) fn entry(&mut self, index: u32) -> &mut T {
        let (folder, page, at) = split(index);
        let page = if self.is_unfolded {
            self.flat
                .resize(self.flat.len().max((folder + 1) * PAGE as usize), None);
            &mut self.flat[(index / PAGE) as usize]
        } else {
            if folder >= self.folders.len() {
                self.folders.resize(folder + 1, None);
            }
            &mut own(&mut self.folders[folder])[page]
        };
        &mut own(page)[at]
    }

    /// The first indexes of the pages that the two arrays do not share.
    pub(crate) fn changed_pages<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = u32> + 'a {
        let count = |it: &Self| it.folders.len().max(it.flat.len() / PAGE as usize);
        let may_differ = move |&at: &usize| {
            let [a, b] = [self, other]
                .map(|it| it.folders.get(at).and_then(Option::as_ref).map(Arc::as_ptr));
            a != b || self.is_unfolded || other.is_unfolded
        };
        let folders = (0..count(self).max(count(other))).filter(may_differ);
        let pages = folders
            .flat_map(|folder| (0..PAGE).map(move |page| (folder as u32 * PAGE + page) * PAGE));
        pages.filter(|&first| {
            self.page(first).map(std::ptr::from_ref) != other.page(first).map(std::ptr::from_ref)
        })
    }
}

#[inline(always)]
fn own<T: Clone + Default>(block: &mut Option<Arc<[T; PAGE as usize]>>) -> &mut [T; PAGE as usize] {
    if !block.as_ref().is_some_and(Arc::is_unique) {
        separate(block);
    }
    match block.as_mut().and_then(Arc::get_mut) {
        Some(block) => block,
        None => unreachable!("a block that was just separated has one owner"),
    }
}

#[cold]
#[inline(never)]
fn separate<T: Clone + Default>(block: &mut Option<Arc<[T; PAGE as usize]>>) {
    *block = Some(Arc::new(match block {
        Some(shared) => (**shared).clone(),
        None => std::array::from_fn(|_| T::default()),
    }));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fork_shares_all_pages_but_those_it_writes() {
        let mut base = Paged::<u32>::default();
        for index in [3, 700, 70_000] {
            *base.entry(index) = index;
        }
        for [before, after] in [[false, false], [true, true], [true, false], [false, true]] {
            let mut fork = base.clone();
            fork.set_unfolded(before);
            *fork.entry(701) = 1;
            *fork.entry(200_000) = 2;
            fork.set_unfolded(after);
            let read = [
                base.at(701),
                fork.at(700),
                fork.at(701),
                fork.at(200_000),
                fork.at(u32::MAX),
            ];
            assert_eq!(read, [0, 700, 1, 2, 0]);
            assert_eq!(
                base.changed_pages(&fork).collect::<Vec<_>>(),
                [512, 199_936]
            );
        }
    }
}
