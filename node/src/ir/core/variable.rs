//! The variables of a routine.

use std::ops::{Index, IndexMut};

use super::{Expr, Type};

/// A variable. Each has its own number within a routine, whatever its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Var(pub(crate) usize);

#[derive(Clone, Debug)]
pub(crate) struct Variable {
    /// Empty if the user gave it none.
    pub(crate) name: String,
    pub(crate) ty: Type,
    /// For the list of a region, the variable inside whose values it holds. Text has one name for
    /// both.
    pub(crate) gathers: Option<Var>,
}

/// All variables of a routine, by their numbers.
#[derive(Clone, Debug, Default)]
pub(crate) struct Variables(pub(crate) Vec<Variable>);

impl Variables {
    pub(crate) fn add(&mut self, name: &str, ty: Type) -> Var {
        let var = Var(self.len());
        self.0.push(Variable {
            name: name.to_owned(),
            ty,
            gathers: None,
        });
        var
    }

    pub(crate) fn add_unnamed(&mut self, ty: Type) -> Var {
        self.add("", ty)
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = &Variable> {
        self.0.iter()
    }

    /// The variable as an expression.
    pub(crate) fn read(&self, var: Var) -> Expr {
        Expr::var(var, self[var].ty.clone())
    }
}

impl Index<Var> for Variables {
    type Output = Variable;

    fn index(&self, Var(number): Var) -> &Variable {
        &self.0[number]
    }
}

impl IndexMut<Var> for Variables {
    fn index_mut(&mut self, Var(number): Var) -> &mut Variable {
        &mut self.0[number]
    }
}
