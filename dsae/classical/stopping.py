"""Stop criteria for the iterative Mie corrections."""

from dsae.errors import InputError

_FEWEST_ITERATIONS = 3


class BaseStopCriterion:
    """When `MeEMSC` stops. Subclass it and define `_stop`. Each spectrum gets its own copy.

    Parameters
    ----------
    max_iter : int, default 30

    Attributes
    ----------
    scores : list of float
        The RMSE of each iteration so far, in absorbance.
    best_iter : int
        The iteration to keep, counted from 1.
    """

    __module__ = "dsae"

    def __init__(self, max_iter: int = 30) -> None:
        if max_iter < 1:
            raise InputError(f"max_iter is {max_iter}: at least one iteration is needed")
        self.max_iter = max_iter
        self.reset()

    def reset(self) -> None:
        """Forget every score."""
        self.scores: list[float] = []
        self.best_iter = 0

    def add(self, score: float) -> None:
        """Note one iteration.

        Parameters
        ----------
        score : float
            Its RMSE, in absorbance.
        """
        self.scores.append(score)
        if not self.best_iter or self._improves(score):
            self.best_iter = self.cur_iter

    @property
    def cur_iter(self) -> int:
        return len(self.scores)

    @property
    def best_score(self) -> float:
        return self.scores[self.best_iter - 1]

    def _improves(self, score: float) -> bool:
        return score < self.best_score

    def _stop(self) -> bool:
        raise NotImplementedError

    def converged(self) -> bool:
        """Whether the scores so far are reason to stop."""
        return self._stop()


class TolStopCriterion(BaseStopCriterion):
    """The rule of biospectools: stop when more than `patience` iterations have not lowered the RMSE by `tol`."""

    def __init__(self, max_iter: int = 30, tol: float = 1e-4, patience: int = 1) -> None:
        super().__init__(max_iter)
        self.tol = tol
        self.patience = patience

    def _improves(self, score: float) -> bool:
        return score < self.best_score - self.tol

    def _stop(self) -> bool:
        return self.cur_iter >= _FEWEST_ITERATIONS and self.cur_iter - self.best_iter > self.patience


class MatlabStopCriterion(BaseStopCriterion):
    """The rule of the authors' MATLAB code: stop when the rounded RMSE rises, or stalls for two iterations."""

    def __init__(self, max_iter: int = 45, precision: int = 4) -> None:
        super().__init__(max_iter)
        self.precision = precision

    def _stop(self) -> bool:
        if self.cur_iter < _FEWEST_ITERATIONS:
            return False
        older, previous, latest = (round(score, self.precision) for score in self.scores[-3:])
        return latest > previous or latest >= older
