//! Graph patterns and labels.

use pleach_schema::Cardinality;

use super::shortest::push_conditions;
use super::{Parsed, Parser};
use crate::diagnostic::Span;
use crate::language::ast::{Direction, ElementPattern, Hop, Path, Pattern, Region, Selection};
use crate::language::lexer::TokenKind;

pub(super) const SELECTORS: [(&str, Selection); 4] = [
    ("ANY SHORTEST", Selection::AnyShortest),
    ("ALL SHORTEST", Selection::AllShortest),
    ("SHORTEST 1", Selection::AnyShortest),
    ("ANY", Selection::AnyShortest),
];
pub(super) const SELECTING_FUNCTIONS: [&str; 2] = ["shortestPath", "allShortestPaths"];

pub(super) fn anonymous(span: Span) -> ElementPattern {
    ElementPattern {
        span,
        ..ElementPattern::default()
    }
}

impl Parser<'_> {
    pub(super) fn pattern(&mut self) -> Parsed<Pattern> {
        let mut pattern = Pattern {
            different_nodes: self.eat("DIFFERENT NODES"),
            ..Pattern::default()
        };
        self.separated(",", |parser| {
            let is_called = parser.is_name_at(0)
                && parser.is_any_at(1, &["(", "."])
                && !parser.is_any_at(0, &SELECTING_FUNCTIONS);
            match is_called && !(parser.is("ANY") && parser.is_path_at(1)) {
                true => parser.function().map(|call| pattern.calls.push(call)),
                false => parser.path().map(|path| pattern.paths.push(path)),
            }
        })?;
        pattern.filter = self.eat("WHERE").then(|| self.expression()).transpose()?;
        push_conditions(&mut pattern);
        Ok(pattern)
    }

    pub(super) fn path(&mut self) -> Parsed<Path> {
        let selector = |parser: &mut Self| {
            let found = SELECTORS
                .into_iter()
                .find(|it| !parser.is_at(1, "=") && parser.eat(it.0));
            found.map(|it| it.1).inspect(|_| {
                _ = !parser.is_at(1, "=") && (parser.eat("PATH") || parser.eat("PATHS"))
            })
        };
        let early = selector(self);
        let name = (self.is_name_at(0) && self.is_at(1, "="))
            .then(|| self.name("a variable"))
            .transpose()?;
        self.at += usize::from(name.is_some());
        if let Some(at) = SELECTING_FUNCTIONS.iter().position(|word| self.eat(word)) {
            let selection = [Selection::AnyShortest, Selection::AllShortest][at];
            return Ok(Path {
                name,
                selection,
                filters_first: true,
                ..self.inside("(", Self::hops)?
            });
        }
        Ok(Path {
            name,
            selection: early.or_else(|| selector(self)).unwrap_or_default(),
            ..self.hops()?
        })
    }

    pub(super) fn is_region_at(&self, ahead: usize) -> bool {
        self.is_at(ahead, "(") && self.is_at(ahead + 1, "(")
    }

    /// Beside a region, a node may be left out.
    pub(super) fn neighbour(&mut self, follows_region: bool) -> Parsed<ElementPattern> {
        let is_absent = self.is_region_at(0) || follows_region && !self.is("(");
        if is_absent {
            Ok(anonymous(self.span()))
        } else {
            self.element("(", &mut None)
        }
    }

    pub(super) fn hops(&mut self) -> Parsed<Path> {
        let mut path = Path {
            nodes: vec![self.neighbour(false)?],
            ..Path::default()
        };
        while self.is_region_at(0) || self.is_edge_at(0) {
            let is_region = self.is_region_at(0);
            path.hops.push(if is_region {
                self.region()?
            } else {
                self.edge()?
            });
            path.nodes.push(self.neighbour(is_region)?);
        }
        if self.is("-") && self.is_at(1, ">")
            || self.is("<") && self.is_at(1, "-") && self.is_at(2, "(")
        {
            return self.refuse(
                self.span(),
                "this arrow is too short",
                "write `-->`, `<--` or `-[:type]->`",
            );
        }
        Ok(path)
    }

    pub(super) fn region(&mut self) -> Parsed<Hop> {
        let start = self.span();
        let body = self.inside("(", Self::pattern)?;
        let Some(count) = self.repetitions()? else {
            return self.expected("`*`, `+` or `{m,n}` after a region");
        };
        self.repeated(body, count, start)
    }

    pub(super) fn repeated(
        &mut self,
        body: Pattern,
        count: Cardinality,
        start: Span,
    ) -> Parsed<Hop> {
        if count.max.is_some_and(|max| max < count.min) {
            return self.refuse(
                self.since(start),
                "this allows no number of repetitions",
                "write the lower bound first",
            );
        }
        Ok(Hop::Region(Box::new(Region {
            body,
            count,
            is_maximal: self.eat("MAXIMAL"),
            span: self.since(start),
        })))
    }

    pub(super) fn edge(&mut self) -> Parsed<Hop> {
        let (start, points_left, mut count) = (self.span(), self.eat("<"), None);
        self.expect("-")?;
        let mut edge = if self.is("[") {
            self.element("[", &mut count)?
        } else {
            ElementPattern::default()
        };
        self.expect("-")?;
        let direction = match (points_left, self.eat(">")) {
            (false, true) => Direction::Right,
            (true, false) => Direction::Left,
            _ => Direction::Either,
        };
        edge.span = self.since(start);
        let (nodes, hop) = (
            vec![anonymous(edge.span); 2],
            Hop::Edge(Box::new(edge), direction),
        );
        let Some(count) = count.map_or_else(|| self.repetitions(), |count| Ok(Some(count)))? else {
            return Ok(hop);
        };
        let paths = vec![Path {
            nodes,
            hops: vec![hop],
            ..Path::default()
        }];
        self.repeated(
            Pattern {
                paths,
                ..Pattern::default()
            },
            count,
            start,
        )
    }

    pub(super) fn repetitions(&mut self) -> Parsed<Option<Cardinality>> {
        match () {
            _ if self.eat("*") => Ok(Some(Cardinality::new(0, None))),
            _ if self.eat("+") => Ok(Some(Cardinality::new(1, None))),
            _ if self.is("{") => self.inside("{", |parser| parser.range(",", 0)).map(Some),
            _ => Ok(None),
        }
    }

    pub(super) fn range(&mut self, separator: &str, least: u32) -> Parsed<Cardinality> {
        let bound = |parser: &mut Self| {
            (parser.token(0).kind == TokenKind::Integer)
                .then(|| parser.count())
                .transpose()
        };
        let min = bound(self)?;
        Ok(Cardinality::new(
            min.unwrap_or(least),
            if self.eat(separator) {
                bound(self)?
            } else {
                min
            },
        ))
    }

    pub(super) fn is_edge_at(&self, ahead: usize) -> bool {
        let dash = ahead + usize::from(self.is_at(ahead, "<"));
        let is_bare =
            self.is_at(dash + 1, "-") && self.is_any_at(dash + 2, &["(", ">", "*", "+", "{"]);
        self.is_at(dash, "-") && (self.is_at(dash + 1, "[") || is_bare)
    }

    /// Whether the bracket `ahead` opens a pattern and not an expression.
    pub(super) fn is_path_at(&self, ahead: usize) -> bool {
        let inner = ahead + 1 + usize::from(self.is_name_at(ahead + 1));
        // In `(COUNT { … }) - [1][0]`, the braces hold no attributes.
        let has_map =
            self.is_at(inner, "{") && (self.is_at(inner + 1, "}") || self.is_at(inner + 2, ":"));
        self.is_at(ahead, "(")
            && (has_map || self.is_any_at(inner, &[")", ":", "WHERE"]))
            && (self.is_edge_at(self.after_group(ahead))
                || self.is_region_at(self.after_group(ahead)))
    }
}
