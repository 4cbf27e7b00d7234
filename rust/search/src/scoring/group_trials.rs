//! Trials of moves that change several runs, where runs come in groups.

use altdesign_base::Result;
use altdesign_design::{Design, Draft, Grouped};

use super::estimates::orderable;
use super::position::Position;
use crate::effort::cost;

/// A move that has been scored: the rows that it changes, and their new runs one after another.
#[derive(Default)]
pub(crate) struct Change {
    rows: Vec<usize>,
    runs: Vec<f64>,
    /// `None` until there is such a move.
    pub loss: Option<f64>,
}

impl Position<'_> {
    /// Scores the move that `make` drafts from the design, if it says that this is allowed, and keeps it in `best`
    /// if it has the least finite loss so far. Returns that loss, with what `read` sees in the moved design.
    pub fn try_move<T>(
        &mut self,
        best: &mut Change,
        make: impl FnOnce(Grouped, &mut Draft, &Design) -> bool,
        read: impl FnOnce(&Design) -> T,
    ) -> Result<Option<(f64, T)>> {
        let (Some(grouped), Some(draft)) = (self.region.grouped(), &mut self.draft) else { return Ok(None) };
        self.worker.context.check()?;
        // The last move stays in the draft until now, so that nothing has to be undone if it is interrupted.
        draft.undo(&self.design);
        let is_allowed = make(grouped, draft, &self.design);
        let rows = draft.rows();
        self.worker.spend(0, cost::DRAFT + rows.len() as f64 * self.move_cost);
        if !is_allowed || !draft.differs_from(&self.design) {
            return Ok(None);
        }
        let by_updates = (rows.len() as f64 * (self.trial_cost - self.move_cost)).min(self.design_cost);
        let mut loss = [0.0];
        match (&mut self.group_walker, &mut self.walker, rows) {
            (Some(walker), ..) => {
                self.worker.spend(1, by_updates);
                loss[0] = walker.try_rows(draft.design(), rows)?;
            }
            (None, Some(walker), &[row]) => {
                self.worker.spend(1, by_updates);
                walker.try_runs(rows, draft.design().run(row), &mut loss)?;
            }
            _ => loss[0] = self.worker.loss(self.objective, draft.design())?,
        }
        let loss = orderable(loss[0]);
        if loss < best.loss.unwrap_or(f64::INFINITY) {
            best.loss = Some(loss);
            best.rows.clear();
            best.rows.extend_from_slice(rows);
            best.runs.clear();
            rows.iter().for_each(|&row| best.runs.extend_from_slice(draft.design().run(row)));
        }
        Ok(Some((loss, read(draft.design()))))
    }

    /// Makes a move that [`Self::try_move`] has kept, if it has, and forgets it.
    pub fn make_move(&mut self, change: &mut Change) -> Result<()> {
        let (Some(loss), Some(draft)) = (change.loss.take(), &mut self.draft) else { return Ok(()) };
        draft.undo(&self.design);
        for (&row, run) in change.rows.iter().zip(change.runs.chunks_exact(self.design.columns())) {
            draft.run_mut(row).copy_from_slice(run);
        }
        let rows = &change.rows[..];
        let update = (cost::UPDATE_IN_TRIALS * rows.len() as f64 * self.trial_cost).min(self.design_cost);
        self.loss = match (&mut self.group_walker, &mut self.walker) {
            (Some(walker), _) => {
                self.worker.spend(0, update);
                walker.set_rows(draft.design(), rows)?;
                orderable(walker.value())
            }
            (None, Some(walker)) if rows.len() == 1 => {
                self.worker.spend(0, update);
                walker.set_run(rows, &change.runs)?;
                orderable(walker.value())
            }
            (None, Some(_)) => {
                let design = draft.design().clone();
                return self.jump(&design);
            }
            (None, None) => loss,
        };
        draft.commit(&mut self.design);
        Ok(())
    }
}
