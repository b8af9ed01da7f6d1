//! An XML document as a tree. No entity is ever loaded or expanded, apart from XML's own five and
//! character numbers.

use encoding_rs::Encoding;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::failure::{Failure, Result};

const NESTING: usize = 256;

#[derive(Default)]
pub struct Tag {
    /// Without a prefix, as are the names of its attributes.
    pub name: String,
    pub line: u64,
    attributes: Vec<(String, String)>,
    pub children: Vec<Tag>,
    text: String,
}

impl Tag {
    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes
            .iter()
            .find(|it| it.0 == name)
            .map(|it| &*it.1)
    }

    pub fn named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Tag> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// Its text or, if it holds further tags, all the words in them.
    pub fn text(&self) -> String {
        if self.children.is_empty() {
            return self.text.clone();
        }
        let parts: Vec<String> = [self.text.clone()]
            .into_iter()
            .chain(self.children.iter().map(Tag::text))
            .collect();
        parts
            .iter()
            .flat_map(|part| part.split_whitespace())
            .collect::<Vec<_>>()
            .join(" ")
    }
}

/// Text that can be read this far is not UTF-16, whatever it declares.
pub fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let declaration = start
        .trim_start()
        .strip_prefix("<?xml")?
        .split("?>")
        .next()?;
    Encoding::for_label(
        declaration
            .split_once("encoding")?
            .1
            .split(['"', '\''])
            .nth(1)?
            .as_bytes(),
    )
    .map(Encoding::output_encoding)
}

pub fn parse(file: &str, text: &str) -> Result<Tag> {
    let (mut reader, mut open, mut seen, mut line) =
        (Reader::from_str(text), vec![Tag::default()], 0, 1);
    reader.config_mut().expand_empty_elements = true;
    loop {
        let at = (reader.buffer_position() as usize).clamp(seen, text.len());
        line += text.as_bytes()[std::mem::replace(&mut seen, at)..at]
            .iter()
            .filter(|&&byte| byte == b'\n')
            .count() as u64;
        let refuse = |message: &dyn std::fmt::Display| {
            let column = 1 + text
                .get(..at)
                .unwrap_or_default()
                .chars()
                .rev()
                .take_while(|&it| it != '\n')
                .count();
            Failure::data(format!("{file}:{line}:{column}: {message}"))
        };
        let (event, depth) = (
            reader.read_event().map_err(|error| refuse(&error))?,
            open.len(),
        );
        let current = &mut open[depth - 1];
        match event {
            Event::Start(_) if depth > NESTING => {
                return Err(refuse(&format_args!(
                    "tags may nest at most {NESTING} deep"
                )));
            }
            Event::Start(start) => open.push(tag(&start, line).map_err(|error| refuse(&error))?),
            Event::End(_) if depth > 1 => {
                let closed = open.remove(depth - 1);
                open[depth - 2].children.push(closed);
            }
            Event::Text(text) => current.text += &text.xml10_content(),
            Event::CData(text) => current.text += &text.xml10_content(),
            Event::GeneralRef(name) => {
                match quick_xml::escape::unescape(&format!("&{};", &*name)) {
                    Ok(text) => current.text += &text,
                    Err(_) => {
                        return Err(refuse(&format_args!(
                            "the entity `&{};` is not loaded: write its text in its place",
                            &*name
                        )));
                    }
                }
            }
            Event::Eof if depth > 1 => {
                return Err(refuse(&format_args!(
                    "the file ends inside the <{}> of line {}",
                    current.name, current.line
                )));
            }
            Event::Eof => {
                let [root] = <[Tag; 1]>::try_from(open.remove(0).children)
                    .map_err(|_| refuse(&"an XML file has one outermost tag"))?;
                return Ok(root);
            }
            _ => {}
        }
    }
}

fn tag(start: &BytesStart, line: u64) -> Result<Tag, quick_xml::Error> {
    let mut tag = Tag {
        name: start.local_name().into_inner().to_owned(),
        line,
        ..Tag::default()
    };
    for attribute in start.attributes().with_checks(false) {
        let attribute = attribute?;
        let value = attribute
            .normalized_value(XmlVersion::Explicit1_0)?
            .into_owned();
        tag.attributes
            .push((attribute.key.local_name().into_inner().to_owned(), value));
    }
    Ok(tag)
}
