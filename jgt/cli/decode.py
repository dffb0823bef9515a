"""`jgt decode` and `jgt estimate`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from jgt import checks, files
from jgt.api.options import Options, qpcr_model
from jgt.cli import flags
from jgt.cli.flags import REQUIRED, Command, Flag, text
from jgt.errors import InputError
from jgt.formats import output, results, tables
from jgt.formats.pooling import LAYOUTS
from jgt.inference import decoding, doubt
from jgt.inference.cts.decoding import CtPosterior
from jgt.lab import diagnosis
from jgt.model.assay import Assay
from jgt.model.qpcr import Qpcr
from jgt.model.setting import checked_assay
from jgt.simulation import runtime

if TYPE_CHECKING:
    from jgt.inference.fitting import Fit

ENCODING = {"encoding": text("encoding of text files that are not Unicode, such as cp1252")}
RESULTS = {
    "results": text(
        "the pools' results: a cycler's export, or CSV, TSV or Excel (FILE#SHEET)", REQUIRED
    ),
    "ct_cutoff": Flag("a Ct below this is positive", results.CT_CUTOFF),
    "target": text("the pathogen's target, where the results have several"),
    "control_target": text(
        "the internal control's target; where it failed, a pool that did not amplify is invalid"
    ),
    **ENCODING,
}
_FILES = {
    "design": text("which sample is in which pool: CSV, TSV, Excel or .npy", REQUIRED),
    **RESULTS,
    "layout": text(f"the design's layout, if it is ambiguous: {', '.join(LAYOUTS)}"),
    "out": text("write this new .csv or .xlsx file instead of standard output"),
}


def results_options(options: Options) -> results.Options:
    return results.Options(
        checks.number("ct_cutoff", options["ct_cutoff"], 1, 60),
        options["target"],
        options["control_target"],
    )


def _read(options: Options, qpcr: Qpcr | None) -> diagnosis.Data:
    if options["out"] is not None:
        checks.one_of("--out suffix", Path(options["out"]).suffix.lower(), (".csv", ".xlsx"))
        files.check_new(Path(options["out"]))
    if options["layout"] is not None:
        checks.one_of("layout", options["layout"], LAYOUTS)
    design, outcome = (
        tables.load(options[name], options["encoding"]) for name in ("design", "results")
    )
    reading = results_options(options)._replace(keep_disagreeing=qpcr is not None)
    data = diagnosis.read(design, outcome, reading, options["layout"])
    if qpcr is None and any(data.with_ct):
        data.notes.append("Hint: add --assay qpcr to use the Ct values and allow for dilution")
    if qpcr is not None and 1 in data.results and not any(data.with_ct):
        data.notes.append(
            "No pool has a Ct, so only positive or negative is used, allowing for dilution"
        )
    return data


def _emit(rows: output.Cells, out: str | None) -> None:
    if out is None:
        print(output.as_csv(rows), end="")
    else:
        write = output.as_xlsx if out.lower().endswith(".xlsx") else output.as_csv_file
        files.write(Path(out), write(rows))
        flags.say(f"Wrote {out}")


def _fit(
    data: diagnosis.Data, assay: Assay, given: list[str], qpcr: Qpcr | None, ct_cutoff: float
) -> "Fit":
    from jgt.inference import fitting
    from jgt.inference.cts import fitting as ct_fitting
    from jgt.inference.cts import problem

    if set(data.results) <= {None}:
        raise InputError("every pool is invalid, so there is nothing to fit; check the results")
    known = {name: getattr(assay, name) for name in given}
    if qpcr is not None:
        pools, n = data.pooling.members, len(data.pooling.samples)
        experiment = problem.experiment(pools, data.replicates, n, qpcr, ct_cutoff)
        runtime.keep_freed_memory()
        return ct_fitting.fit(experiment, known, assay, qpcr)
    if 1 in known.values():
        softened = {name: known.get(name, 0.99) for name in ("specificity", "sensitivity")}
        diagnosis.decode(data, 0.01, assay._replace(**softened), "bp")
    return fitting.fit(data.experiment(), known, assay.dilution, assay.contamination)


def _decode(options: Options) -> None:
    assay = checked_assay(*(options[name] for name in Assay._fields))
    below, above = (checks.probability(n, options[n]) for n in ("negative_below", "positive_above"))
    if below >= above:
        raise InputError(f"negative_below {below:g} must be less than positive_above {above:g}")
    method, prior = checks.one_of("method", options["method"], decoding.METHODS), options["prior"]
    if prior != "auto" and checks.probability("prior", prior) in (0, 1):
        raise InputError(
            f"a prior of {prior} fixes every diagnosis in advance; give one in between"
        )
    qpcr, cutoff = qpcr_model(options), results_options(options).ct_cutoff
    data = _read(options, qpcr)
    notes = list(data.notes)
    if prior == "auto":
        fit = _fit(data, assay, ["sensitivity", "specificity"], qpcr, cutoff)
        found = fit.parameters["prevalence"]
        # A prior of exactly 0 or 1 would overrule the results.
        half = 0.5 / (len(data.pooling.samples) + 1)
        prior = min(max(found.estimate, half), 1 - half)
        notes.append(
            f"Prior from the results: {prior:.3g} (95% interval {found.low:.3g} to "
            f"{found.high:.3g})"
        )
    posterior = (
        diagnosis.decode(data, prior, assay, method)
        if qpcr is None
        else diagnosis.decode_cts(data, prior, assay, qpcr, method, cutoff)
    )
    called = diagnosis.calls(data, posterior.marginals, prior, below, above)
    notes += diagnosis.review(data, posterior, called, method == "auto")
    flags.say(*notes, *diagnosis.misfit(data, prior, assay, qpcr, cutoff))
    columns: dict[str, Iterable[output.Cell]] = {
        "sample": data.pooling.samples,
        "probability": map(output.probability, posterior.marginals),
        "call": called.tolist(),
    }
    if isinstance(posterior, CtPosterior):
        columns |= diagnosis.own_cts(data, posterior, called)
    _emit([tuple(columns), *zip(*columns.values(), strict=True)], options["out"])


def _estimate(options: Options) -> None:
    given = [name for name in ("sensitivity", "specificity") if options[name] is not None]
    assay = checked_assay(
        *(1 if options[name] is None else options[name] for name in Assay._fields)
    )
    qpcr, cutoff = qpcr_model(options), results_options(options).ct_cutoff
    data = _read(options, qpcr)
    fit = _fit(data, assay, given, qpcr, cutoff)
    flags.say(*data.notes)
    for name, found in fit.parameters.items():
        if found.status == "assumed":
            flags.say(
                f"Warning: no sample is in two pools, so the {name} is assumed to be 1; give "
                f"--{name}"
            )
        elif found.status == "not identified":
            flags.say(f"Warning: these results say too little to pin down the {name}")
    if not fit.converged:
        flags.say("Warning: BP did not converge, so the estimates are unreliable")
    rows = [
        (name, *(output.probability(value, 4) for value in f[:3]), f.status)
        for name, f in fit.parameters.items()
    ]
    _emit([("parameter", "estimate", "low", "high", "status"), *rows], options["out"])


DECODE = Command(
    _decode,
    "Print sample,probability,call for any pooled experiment. A summary goes to standard error.\n"
    "With --assay qpcr, also ct,ct_low,ct_high: a sample's own Ct and its 95% interval.",
    {
        **_FILES,
        "prior": Flag("share of samples expected to be infected, such as 2%, or auto", REQUIRED),
        **flags.ASSAY,
        **flags.QPCR,
        "method": text(f"one of {', '.join(decoding.METHODS)}", "auto"),
        "negative_below": Flag(
            "negative at or below this, and half the prior", doubt.NEGATIVE_BELOW
        ),
        "positive_above": Flag(
            "positive at or above this; in between, retest", doubt.POSITIVE_ABOVE
        ),
    },
)
ESTIMATE = Command(
    _estimate,
    "Fit the prevalence, with a 95% interval, and the sensitivity and specificity unless given.",
    {**_FILES, **flags.optional(flags.ASSAY), **flags.QPCR},
)
