//! What a computation can ask of its caller: whether to stop, and the user's functions.

use crate::error::{Error, Result};
use std::sync::atomic::{AtomicBool, Ordering};

/// A C-ordered array for a user's function.
pub struct Tensor {
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
}

/// The caller that holds the user's functions, which are known here only by number.
pub trait Host: Send + Sync {
    /// Calls a user's function and returns its values in C order.
    fn call(&self, function: usize, arguments: Vec<Tensor>) -> Result<Vec<f64>>;
}

/// Shared by the threads of one job. The default has no functions to call.
#[derive(Default)]
pub struct Context {
    stop: AtomicBool,
    host: Option<Box<dyn Host>>,
}

impl Context {
    pub fn with_host(host: impl Host + 'static) -> Self {
        Self { stop: AtomicBool::new(false), host: Some(Box::new(host)) }
    }

    /// Makes every later [`Self::check`] fail, on any thread.
    pub fn stop(&self) {
        self.stop.store(true, Ordering::Relaxed);
    }

    /// Long loops call this at least every few milliseconds.
    pub fn check(&self) -> Result<()> {
        if self.stop.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// As [`Host::call`], unless the job has been stopped.
    pub fn call(&self, function: usize, arguments: Vec<Tensor>) -> Result<Vec<f64>> {
        self.check()?;
        self.host.as_ref().ok_or(Error::Callback)?.call(function, arguments)
    }
}
