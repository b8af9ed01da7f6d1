//! `init`: the publisher and the shop, with a little data.

use std::fs;
use std::path::Path;

use crate::failure::{Failure, Result};
use crate::output;

/// The path and the text of each of these files of `cli/starter`.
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

const FIRST_COMMANDS: [&str; 5] = [
    "pleach import Publisher data",
    "pleach import Shop data",
    "pleach call Shop WishList c=1",
    "pleach call Shop BuyBook c=1 b=3",
    "pleach explain Shop AdvertiseAuthor",
];

pub fn init(folder: &Path) -> Result<()> {
    write_starter(folder)?;
    let name = folder.display().to_string();
    output::note(&format!(
        "Made a publisher and a shop in {name}. No server is needed to begin:\n\n  cd {}\n  {}",
        quoted_for_shell(&name),
        FIRST_COMMANDS.join("\n  ")
    ));
    Ok(())
}

/// Writes nothing if any of the files is there already, even as a broken link.
pub fn write_starter(folder: &Path) -> Result<()> {
    for (name, _) in FILES {
        let path = folder.join(name);
        if path.symlink_metadata().is_ok() {
            return Err(Failure::usage(format!(
                "{} exists already, so nothing was written",
                path.display()
            )));
        }
    }
    let failed = |error| Failure::io(format_args!("cannot write to {}", folder.display()), &error);
    fs::create_dir_all(folder.join("data")).map_err(failed)?;
    for (name, text) in FILES {
        fs::write(folder.join(name), text).map_err(failed)?;
    }
    Ok(())
}

fn quoted_for_shell(path: &str) -> String {
    if path
        .chars()
        .all(|it| it.is_alphanumeric() || "/._-".contains(it))
    {
        return path.to_owned();
    }
    format!("'{}'", path.replace('\'', "'\\''"))
}
