//! Parses an XML document into a tree of tags.
//!
//! No entity is ever loaded or expanded, apart from XML's own five and character numbers. So a
//! document can neither read another file nor blow up in memory. Prefixes of namespaces are
//! dropped, from the names of tags and of attributes alike.

use encoding_rs::Encoding;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::failure::{Failure, Result};

/// How deep tags may nest. The tree is walked and dropped by recursion.
const MAX_DEPTH: usize = 256;

/// How far into a file its `<?xml … ?>` declaration is looked for.
const DECLARATION_BYTES: usize = 200;

/// An XML element. It is called a tag here, since an element is a node or an edge.
#[derive(Default)]
pub struct Tag {
    pub name: String,
    /// The line on which it opens.
    pub line: u64,
    /// The name and the value of each attribute.
    attributes: Vec<(String, String)>,
    pub children: Vec<Tag>,
    /// The text that stands directly in it, outside its children.
    text: String,
}

impl Tag {
    fn open(start: &BytesStart, line: u64) -> Result<Self, quick_xml::Error> {
        let mut attributes = Vec::new();
        for attribute in start.attributes().with_checks(false) {
            let attribute = attribute?;
            let name = attribute.key.local_name().into_inner().to_owned();
            let value = attribute.normalized_value(XmlVersion::Explicit1_0)?;
            attributes.push((name, value.into_owned()));
        }
        Ok(Self {
            name: start.local_name().into_inner().to_owned(),
            line,
            attributes,
            ..Self::default()
        })
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        let (_, value) = self.attributes.iter().find(|(own, _)| own == name)?;
        Some(value)
    }

    pub fn children_named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Tag> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// Its text, exactly. If it holds further tags, all the words in it and in them, with single
    /// spaces between.
    pub fn text(&self) -> String {
        if self.children.is_empty() {
            return self.text.clone();
        }
        let mut words = Vec::new();
        self.collect_words(&mut words);
        words.join(" ")
    }

    fn collect_words<'a>(&'a self, words: &mut Vec<&'a str>) {
        words.extend(self.text.split_whitespace());
        for child in &self.children {
            child.collect_words(words);
        }
    }
}

/// The encoding that a file names in `<?xml … encoding="…"?>`.
pub fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(DECLARATION_BYTES)]);
    let after_opening = start.trim_start().strip_prefix("<?xml")?;
    let declaration = after_opening.split("?>").next()?;
    let (_, after_name) = declaration.split_once("encoding")?;
    let label = after_name.split(['"', '\'']).nth(1)?;
    // A file whose declaration can be read as ASCII is not UTF-16, whatever it declares.
    // `output_encoding` gives UTF-8 in its place.
    Encoding::for_label(label.as_bytes()).map(Encoding::output_encoding)
}

/// Returns the outermost tag.
pub fn parse(file: &str, text: &str) -> Result<Tag> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let mut tree = TreeBuilder::default();
    let mut line = 1;
    let mut offset = 0;
    loop {
        let event_start = (reader.buffer_position() as usize).clamp(offset, text.len());
        let passed = &text.as_bytes()[offset..event_start];
        line += passed.iter().filter(|&&byte| byte == b'\n').count() as u64;
        offset = event_start;

        let refuse = |message: String| {
            let column = column_at(text, offset);
            Failure::data(format!("{file}:{line}:{column}: {message}"))
        };
        match reader.read_event() {
            Ok(Event::Eof) => return tree.finish().map_err(refuse),
            Ok(event) => tree.add(event, line).map_err(refuse)?,
            Err(error) => return Err(refuse(error.to_string())),
        }
    }
}

/// The column of a byte offset, in characters and counted from 1.
fn column_at(text: &str, offset: usize) -> usize {
    let before = text.get(..offset).unwrap_or("");
    let in_line = before.chars().rev().take_while(|&passed| passed != '\n');
    1 + in_line.count()
}

/// Builds the tree from the parser's events. Its errors are messages that still lack their place.
#[derive(Default)]
struct TreeBuilder {
    /// A tag without a name, which holds whatever stands outside all tags.
    document: Tag,
    /// The tags that are not closed yet, the outermost first.
    open: Vec<Tag>,
}

impl TreeBuilder {
    fn innermost(&mut self) -> &mut Tag {
        self.open.last_mut().unwrap_or(&mut self.document)
    }

    fn add(&mut self, event: Event, line: u64) -> Result<(), String> {
        match event {
            Event::Start(start) => {
                if self.open.len() == MAX_DEPTH {
                    return Err(format!("tags may nest at most {MAX_DEPTH} deep"));
                }
                let tag = Tag::open(&start, line).map_err(|error| error.to_string())?;
                self.open.push(tag);
            }
            Event::End(_) => {
                if let Some(closed) = self.open.pop() {
                    self.innermost().children.push(closed);
                }
            }
            Event::Text(text) => self.innermost().text += &text.xml10_content(),
            Event::CData(text) => self.innermost().text += &text.xml10_content(),
            Event::GeneralRef(name) => {
                let entity = format!("&{};", &*name);
                let Ok(text) = quick_xml::escape::unescape(&entity) else {
                    return Err(format!(
                        "the entity `{entity}` is not loaded: write its text in its place"
                    ));
                };
                self.innermost().text += &text;
            }
            _ => {}
        }
        Ok(())
    }

    fn finish(self) -> Result<Tag, String> {
        if let Some(unclosed) = self.open.last() {
            return Err(format!(
                "the file ends inside the <{}> of line {}",
                unclosed.name, unclosed.line
            ));
        }
        match <[Tag; 1]>::try_from(self.document.children) {
            Ok([root]) => Ok(root),
            Err(_) => Err("an XML file has one outermost tag".to_owned()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prefixes_are_dropped_and_nested_text_is_joined() {
        let root = parse("f", "<y:a y:k='v'> one\n<b>t&#119;o</b></y:a>").unwrap();
        assert_eq!(root.name, "a");
        assert_eq!(root.attribute("k"), Some("v"));
        assert_eq!(root.children[0].line, 2);
        assert_eq!(root.text(), "one two");
    }
}
