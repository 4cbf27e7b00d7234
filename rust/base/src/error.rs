//! The ways in which a computation ends early.

#[derive(Clone, Debug, PartialEq)]
pub enum Error {
    /// A fault in the user's input. It is boxed so that a `Result` stays small in hot loops.
    Problem(Box<Fault>),
    /// The context's stop flag was set.
    Interrupted,
    /// A user's function failed. The host keeps its exception.
    Callback,
}

pub type Result<T> = std::result::Result<T, Error>;

/// What Python raises as a `ProblemError`.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    pub code: Code,
    /// The key of the problem file or the keyword that is at fault, such as `fitted.priors`.
    pub key: String,
    /// The cause and the fix, in whole sentences.
    pub cause: String,
}

/// The kind of a fault. Programs branch on its [`Code::name`], so a name never changes once it is released.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Code {
    /// A value that is wrong in itself.
    InvalidInput,
    /// No run, or no design, meets the region's rules.
    EmptyRegion,
    /// No design in the region can estimate the model.
    NotEstimable,
    /// More runs could estimate the model.
    TooFewRuns,
    /// A mean, a term, a target or a response has no finite value somewhere in the region or the priors.
    Undefined,
    /// A mean has a value only by an accident of rounding.
    LostInRounding,
    /// The differential equations could not be solved.
    SolverFailed,
    /// The designer gave data that the fitted model rules out.
    ImpossibleResponse,
    /// Every design has an infinite loss.
    InfiniteLoss,
    /// The method or the search that was asked for does not apply to the problem.
    NotApplicable,
    /// The job needs more memory or time than can be had.
    TooLarge,
    /// A checkpoint is damaged, or belongs to another search.
    BadCheckpoint,
}

impl Code {
    pub fn name(self) -> &'static str {
        match self {
            Self::InvalidInput => "invalid_input",
            Self::EmptyRegion => "empty_region",
            Self::NotEstimable => "not_estimable",
            Self::TooFewRuns => "too_few_runs",
            Self::Undefined => "undefined",
            Self::LostInRounding => "lost_in_rounding",
            Self::SolverFailed => "solver_failed",
            Self::ImpossibleResponse => "impossible_response",
            Self::InfiniteLoss => "infinite_loss",
            Self::NotApplicable => "not_applicable",
            Self::TooLarge => "too_large",
            Self::BadCheckpoint => "bad_checkpoint",
        }
    }
}

impl Error {
    pub fn problem(code: Code, key: impl Into<String>, cause: impl Into<String>) -> Self {
        Self::Problem(Box::new(Fault { code, key: key.into(), cause: cause.into() }))
    }
}

/// An [`Error::Problem`] from a variant of [`Code`], a key, and a cause that is formatted like `format!`.
#[macro_export]
macro_rules! problem {
    ($code:ident, $key:expr, $($cause:tt)+) => {
        $crate::Error::problem($crate::Code::$code, $key, format!($($cause)+))
    };
}

/// The result of a probe that may fail without harm. Only an interruption still ends the job.
pub fn if_possible<T>(probe: Result<T>) -> Result<Option<T>> {
    match probe {
        Err(Error::Interrupted) => Err(Error::Interrupted),
        probe => Ok(probe.ok()),
    }
}
