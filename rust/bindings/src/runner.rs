//! Runs a job on threads of its own, while the calling thread watches for Ctrl-C and runs the user's functions.
//!
//! A pool that lives for one job leaves nothing behind for a `fork` to trip over.

use altdesign_base::{Context, Error, Host, Result, Tensor};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArrayDyn};
use pyo3::exceptions::{PyKeyboardInterrupt, PyRuntimeError};
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Sender};
use std::time::Duration;

pyo3::import_exception!(altdesign._errors, ProblemError);

const POLL: Duration = Duration::from_millis(25);
/// Deep enough for the recursion of a large sort or tree on any platform's default.
const STACK: usize = 4 << 20;

enum Message {
    Call { function: usize, arguments: Vec<Tensor>, reply: Sender<Result<Vec<f64>>> },
    Done,
}

struct CallingThread(Sender<Message>);

impl Host for CallingThread {
    fn call(&self, function: usize, arguments: Vec<Tensor>) -> Result<Vec<f64>> {
        let (reply, answer) = mpsc::channel();
        self.0.send(Message::Call { function, arguments, reply }).map_err(|_| Error::Callback)?;
        answer.recv().map_err(|_| Error::Callback)?
    }
}

fn call(py: Python<'_>, function: &Py<PyAny>, arguments: Vec<Tensor>) -> PyResult<Vec<f64>> {
    let arrays =
        arguments.into_iter().map(|tensor| PyArray1::from_vec(py, tensor.values).reshape(tensor.shape));
    let returned = function.bind(py).call1(PyTuple::new(py, arrays.collect::<PyResult<Vec<_>>>()?)?)?;
    Ok(returned.extract::<PyReadonlyArrayDyn<f64>>()?.as_array().iter().copied().collect())
}

/// Runs a job on the calling thread. A fault of ours comes back as a `RuntimeError`, not as a panic.
pub fn guarded<T>(job: impl FnOnce() -> Result<T>) -> PyResult<T> {
    let outcome = catch_unwind(AssertUnwindSafe(job)).map_err(|panic| {
        let text =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        PyRuntimeError::new_err(format!(
            "a fault in altdesign, not in your input: {}",
            text.unwrap_or("unknown")
        ))
    })?;
    outcome.map_err(|error| match error {
        Error::Problem(fault) => ProblemError::new_err((fault.cause, fault.key, fault.code.name())),
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        Error::Callback => PyRuntimeError::new_err("a function of the problem could not be called"),
    })
}

/// Runs a job on `threads` threads, by default one for each processor that this process may use.
///
/// `tick` is called on the calling thread every few hundredths of a second. The first exception from it, a
/// signal handler or a user's function stops the job, and comes back beside whatever the job then returns.
pub fn run_watched<T: Send>(
    py: Python<'_>,
    callbacks: &[Py<PyAny>],
    threads: Option<usize>,
    mut tick: impl FnMut(Python<'_>, &Context) -> PyResult<()> + Send,
    job: impl FnOnce(&Context) -> Result<T> + Send,
) -> (PyResult<T>, Option<PyErr>) {
    py.detach(|| {
        let threads = threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
        let (sender, messages) = mpsc::channel();
        let (context, mut outcome, mut raised) =
            (Context::with_host(CallingThread(sender.clone())), None, None);
        let serve = |pool: &rayon::ThreadPool| {
            pool.in_place_scope(|scope| {
                scope.spawn(|_| {
                    outcome = Some(guarded(|| job(&context)));
                    // The receiver outlives this scope.
                    let _ = sender.send(Message::Done);
                });
                loop {
                    let message = match messages.recv_timeout(POLL) {
                        Ok(Message::Done) => break,
                        Ok(Message::Call { function, arguments, reply }) => {
                            Some((function, arguments, reply))
                        }
                        Err(_) => None,
                    };
                    if raised.is_some() {
                        message.map(|(.., reply)| reply.send(Err(Error::Interrupted)));
                        continue;
                    }
                    raised = Python::attach(|py| {
                        if let Some((function, arguments, reply)) = message {
                            let values = call(py, &callbacks[function], arguments).inspect_err(|_| {
                                let _ = reply.send(Err(Error::Interrupted));
                            })?;
                            let _ = reply.send(Ok(values));
                        }
                        py.check_signals().and_then(|()| tick(py, &context))
                    })
                    .err();
                    if raised.is_some() {
                        context.stop();
                    }
                }
            });
        };
        let builder = rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(STACK);
        let started = builder.build_scoped(rayon::ThreadBuilder::run, serve);
        let unstarted = || {
            ProblemError::new_err(format!("threads: cannot start {threads} threads ({started:?}). Use fewer"))
        };
        (outcome.unwrap_or_else(|| Err(unstarted())), raised)
    })
}

/// As [`run_watched`], for a job that has nothing to show once it is stopped.
pub fn run<T: Send>(
    py: Python<'_>,
    callbacks: &[Py<PyAny>],
    threads: Option<usize>,
    job: impl FnOnce(&Context) -> Result<T> + Send,
) -> PyResult<T> {
    let (outcome, raised) = run_watched(py, callbacks, threads, |_, _| Ok(()), job);
    raised.map_or(outcome, Err)
}
