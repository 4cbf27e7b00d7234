//! The ways in which a computation ends early.

#[derive(Clone, Debug, PartialEq)]
pub enum Error {
    /// A fault in the user's input. The message names the cause and the fix.
    Problem(String),
    /// The context's stop flag was set.
    Interrupted,
    /// A user's function failed. The host keeps its exception.
    Callback,
}

pub type Result<T> = std::result::Result<T, Error>;

/// An [`Error::Problem`] with a formatted message.
#[macro_export]
macro_rules! problem {
    ($($message:tt)*) => { $crate::Error::Problem(format!($($message)*)) };
}
