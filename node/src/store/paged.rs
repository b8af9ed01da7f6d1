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
}

impl<T> Default for Paged<T> {
    fn default() -> Self {
        Self { folders: Vec::new() }
    }
}

#[inline(always)]
fn split(index: u32) -> (usize, usize, usize) {
    ((index >> 16) as usize, (index >> 8 & 0xff) as usize, (index & 0xff) as usize)
}

impl<T: Clone + Default> Paged<T> {
    /// The page that holds `index`.
    #[inline(always)]
    pub(crate) fn page(&self, index: u32) -> Option<&Page<T>> {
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

    #[inline(always)]
    pub(crate) fn entry(&mut self, index: u32) -> &mut T {
        let (folder, page, at) = split(index);
        if folder >= self.folders.len() {
            self.grow(folder);
        }
        let page = &mut own(&mut self.folders[folder])[page];
        &mut own(page)[at]
    }

    #[cold]
    fn grow(&mut self, folder: usize) {
        self.folders.resize(folder + 1, None);
    }

    /// The first indexes of the pages that the two arrays do not share.
    pub(crate) fn changed_pages<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = u32> + 'a {
        fn differ<T>(a: Option<&Arc<T>>, b: Option<&Arc<T>>) -> bool {
            a.map(Arc::as_ptr) != b.map(Arc::as_ptr)
        }
        let folders = (0..self.folders.len().max(other.folders.len())).filter_map(move |at| {
            let [a, b] = [self, other].map(|array| array.folders.get(at).and_then(Option::as_ref));
            differ(a, b).then_some((at as u32, a, b))
        });
        folders.flat_map(|(folder, a, b)| {
            let pages = (0..PAGE).filter(move |&page| {
                let [a, b] = [a, b].map(|folder| folder.and_then(|folder| folder[page as usize].as_ref()));
                differ(a, b)
            });
            pages.map(move |page| (folder * PAGE + page) * PAGE)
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
        let mut fork = base.clone();
        *fork.entry(701) = 1;
        *fork.entry(200_000) = 2;
        assert_eq!(
            [base.at(700), base.at(701), fork.at(700), fork.at(701), base.at(u32::MAX)],
            [700, 0, 700, 1, 0]
        );
        assert_eq!(base.changed_pages(&fork).collect::<Vec<_>>(), [512, 199_936]);
    }
}
