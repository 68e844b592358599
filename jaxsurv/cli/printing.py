"""What ``jaxsurv fit`` prints of a fit or of groups: text as it goes, or the fields of its JSON."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import typer

from ..errors import keeping_warnings
from .checks import as_records, as_text, run_test
from .messages import as_options, printable


@dataclass(frozen=True)
class Printer:
    model: str
    level: float
    tests: list[str]
    bootstrap: int | None
    seed: int
    is_json: bool

    def summary(self, fit: Any) -> dict[str, Any]:
        self._show(summary := fit.summary(self.level))
        return {
            "model": self.model,
            "n_obs": fit.n_obs,
            "converged": fit.converged,
            "loglik": fit.loglik,
            "ties": fit.ties,
            "level": self.level,
            "coefficients": summary.to_frame().reset_index().to_dict("records"),
            "notes": [line for line in summary._report.remarks if not line.startswith("Warning: ")],
        }

    def further(self, fit: Any) -> dict[str, Any]:
        """The tests and the bootstrap."""
        found: dict[str, Any] = {}
        for name in self.tests:
            self._show(f"\nTest of {name}:\n{as_text(test := run_test(fit, name, self.seed))}")
            found.setdefault("tests", {})[name] = as_records(test)
        if not self.bootstrap:
            return found
        replicates = fit.bootstrap(self.bootstrap, seed=self.seed)
        table = replicates.conf_int(self.level).assign(se=replicates.se)[["se", "lower", "upper"]]
        self._show(
            f"\n{repr(replicates).splitlines()[0]}\nStandard errors and {100 * self.level:g}% percentile "
            f"intervals:\n{table.to_string(float_format='{:#.4g}'.format)}"
        )
        counts = {
            "replicates": len(replicates.status),
            "failed": replicates.n_failed,
            "seed": replicates.seed,
        }
        return found | {"bootstrap": counts | {"coefficients": table.reset_index().to_dict("records")}}

    def of_groups(self, results: Sequence[Any], by: list[str]) -> dict[str, Any]:
        groups = [self._of_group(each, by) for each in results]
        width = max(len(each.label) for each in results)
        self._show("== All groups ==")
        for each, own in zip(results, groups, strict=True):
            count = len(own["warnings"])
            rest = (
                f": {as_options(each.failure)}"
                if each.failure
                else f", {count} warning{'s' * (count > 1)}" * bool(count)
            )
            self._show(f"{each.label:<{width}}  {len(each.rows):>7,} rows  {each.status}{rest}")
        return {"by": by, "groups": groups}

    def _of_group(self, result: Any, by: list[str]) -> dict[str, Any]:
        from ..results.doubts import find_doubts

        found = {
            "group": dict(zip(by, result.key, strict=True)),
            "rows": len(result.rows),
            "status": result.status,
        }
        if result.fit is None:
            return found | {"reason": result.failure, "warnings": list(result.warnings)}
        self._show(f"== {result.label} ==")
        with keeping_warnings() as said:
            found |= self.summary(result.fit)
            try:
                found |= self.further(result.fit)
            except ValueError as problem:
                said.append(str(problem))
        warnings, shown = list(dict.fromkeys([*result.warnings, *said])), find_doubts(result.fit._fitted)
        self._show("".join(f"Warning: {as_options(each)}\n" for each in warnings if each not in shown))
        return found | {"warnings": warnings}

    def _show(self, text: str) -> None:
        if not self.is_json:
            typer.echo(printable(text))
