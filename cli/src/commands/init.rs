//! `init`: the publisher and the shop, with a little data.

use std::path::Path;

use crate::failure::{Failure, Result};
use crate::output;

macro_rules! starter {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../starter/", $name)))),*] };
}

const FILES: [(&str, &str); 9] = starter!(
    "pleach.toml",
    "publisher.pleach",
    "shop.pleach",
    "data/Author.csv",
    "data/Book.csv",
    "data/hasWritten.csv",
    "data/Customer.csv",
    "data/wishes.csv",
    "data/likes.csv"
);

pub fn write_starter(folder: &Path) -> Result<()> {
    if let Some(existing) = FILES
        .iter()
        .map(|file| folder.join(file.0))
        .find(|path| path.symlink_metadata().is_ok())
    {
        return Err(Failure::usage(format!(
            "{} exists already, so nothing was written",
            existing.display()
        )));
    }
    let written = std::fs::create_dir_all(folder.join("data")).and_then(|()| {
        FILES
            .iter()
            .try_for_each(|file| std::fs::write(folder.join(file.0), file.1))
    });
    written
        .map_err(|error| Failure::io(format_args!("cannot write to {}", folder.display()), &error))
}

pub fn init(folder: &Path) -> Result<()> {
    write_starter(folder)?;
    let name = folder.display().to_string();
    let is_plain = name
        .chars()
        .all(|it| it.is_alphanumeric() || "/._-".contains(it));
    output::note(&format!(
        "Made a publisher and a shop in {0}. No server is needed to begin:\n\n  cd {1}\n  pleach import Publisher data\n  pleach import Shop data\n  \
         pleach call Shop WishList c=1\n  pleach call Shop BuyBook c=1 b=3\n  pleach explain Shop AdvertiseAuthor",
        folder.display(),
        if is_plain {
            name.clone()
        } else {
            format!("'{}'", name.replace('\'', "'\\''"))
        }
    ));
    Ok(())
}
