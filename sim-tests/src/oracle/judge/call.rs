//! A call of a statement, a rule or a program, and what pleach is given for it.

use pleach_node::Request;

use crate::oracle::program::Step;
use crate::oracle::syntax::{Clause, Projection, joined, text};

#[derive(Clone, Debug)]
pub struct Call {
    /// The application that is asked.
    pub caller: usize,
    pub clauses: Vec<Clause>,
    /// A rule or a program has one, and a statement has none.
    pub signature: Option<Signature>,
    /// An integer, or the key of an element, for each parameter.
    pub arguments: Vec<i64>,
    /// A program has this in place of clauses.
    pub program: Option<Step>,
}

#[derive(Clone, Debug)]
pub struct Signature {
    pub name: String,
    pub parameters: Vec<Parameter>,
}

#[derive(Clone, Debug)]
pub struct Parameter {
    pub name: String,
    /// The type of an element, or nothing for an integer.
    pub ty: Option<usize>,
}

impl Call {
    pub fn statement(caller: usize, clauses: Vec<Clause>) -> Self {
        Self {
            caller,
            clauses,
            signature: None,
            arguments: Vec::new(),
            program: None,
        }
    }

    /// The same as a declared routine, which has no arguments yet.
    pub(crate) fn declared_as(mut self, name: &str, parameters: Vec<Parameter>) -> Self {
        self.signature = Some(Signature {
            name: name.to_owned(),
            parameters,
        });
        self
    }

    /// The name of the application that is asked.
    pub fn app(&self) -> String {
        format!("A{}", self.caller)
    }

    /// It is empty for a statement.
    pub fn name(&self) -> &str {
        self.signature
            .as_ref()
            .map_or("", |signature| &signature.name)
    }

    pub fn parameters(&self) -> &[Parameter] {
        self.signature
            .as_ref()
            .map_or(&[], |signature| &signature.parameters)
    }

    pub fn writes(&self) -> bool {
        self.program.is_some() || self.clauses.iter().any(Clause::writes)
    }

    /// Its final `RETURN`.
    pub(super) fn returned(&self) -> Option<&Projection> {
        match self.clauses.last() {
            Some(Clause::Return(projection)) => Some(projection),
            _ => None,
        }
    }

    /// For a person to read: its clauses, or a program with the rules that it applies.
    pub fn text(&self) -> String {
        let Some(program) = &self.program else {
            return text(&self.clauses);
        };
        let mut text = String::new();
        for rule in program.rules() {
            text += &format!("{}: {}", rule.app(), rule.declaration());
        }
        text + &self.declaration()
    }

    /// What the caller's specification needs for it, which is nothing for a statement.
    pub fn declaration(&self) -> String {
        let Some(Signature { name, parameters }) = &self.signature else {
            return String::new();
        };
        let parameters = joined(parameters.iter().map(Parameter::declaration), ", ");
        match &self.program {
            Some(program) => {
                format!("program {name}({parameters}) {{ let r = first; {program}; return r }}\n")
            }
            None => format!("rule {name}({parameters}) {{ {} }}\n", text(&self.clauses)),
        }
    }

    pub fn request(&self) -> Request {
        let Some(Signature { name, parameters }) = &self.signature else {
            return Request::statement(text(&self.clauses));
        };
        let mut request = Request::call(name);
        for (parameter, &value) in parameters.iter().zip(&self.arguments) {
            request = request.argument(&parameter.name, value);
        }
        request
    }
}

impl Parameter {
    pub(crate) fn integer(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            ty: None,
        }
    }

    fn declaration(&self) -> String {
        match self.ty {
            Some(ty) => format!("{}: T{ty}", self.name),
            None => format!("{}: Int", self.name),
        }
    }
}
