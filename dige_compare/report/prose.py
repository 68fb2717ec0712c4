"""The methods paragraph of a run with its references, and the sentences on its missing values."""

from collections.abc import Iterator
from math import isinf

from dige_compare import __version__
from dige_compare.analysis.checks.gaps import FEWEST_GAPS, Survey
from dige_compare.analysis.fitting import in_stages, is_automatic, layout_for
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.result import Result
from dige_compare.io.samples import spot_ids
from dige_compare.report.scene import Scene
from dige_compare.stats import methods
from dige_compare.stats.kinds import Method

# The works that a methods paragraph may cite: who and when, and where.
REFERENCES = {
    "ballman": ("Ballman et al. 2004", "Bioinformatics 20:2778-2786"),
    "bh": ("Benjamini and Hochberg 1995", "J R Stat Soc B 57:289-300"),
    "bolstad": ("Bolstad et al. 2003", "Bioinformatics 19:185-193"),
    "brunner": (
        "Brunner, Domhof and Langer 2002",
        "Nonparametric Analysis of Longitudinal Data in Factorial Experiments. Wiley",
    ),
    "by": ("Benjamini and Yekutieli 2001", "Ann Stat 29:1165-1188"),
    "efron": ("Efron et al. 2001", "J Am Stat Assoc 96:1151-1160"),
    "huber": ("Huber et al. 2002", "Bioinformatics 18:S96-S104"),
    "jung": ("Jung et al. 2009", "J Proteomics Bioinform 2:78-87"),
    "law": ("Law et al. 2014", "Genome Biol 15:R29"),
    "mccarthy": ("McCarthy and Smyth 2009", "Bioinformatics 25:765-771"),
    "meleth": ("Meleth, Deshane and Kim 2005", "BMC Biotechnol 5:7"),
    "opgen-rhein": ("Opgen-Rhein and Strimmer 2007", "Stat Appl Genet Mol Biol 6:9"),
    "phipson": ("Phipson et al. 2016", "Ann Appl Stat 10:946-963"),
    "pounds": ("Pounds and Cheng 2006", "Bioinformatics 22:1979-1987"),
    "ritchie": ("Ritchie et al. 2006", "BMC Bioinformatics 7:261"),
    "smyth": ("Smyth 2004", "Stat Appl Genet Mol Biol 3:3"),
    "storey": ("Storey, Taylor and Siegmund 2004", "J R Stat Soc B 66:187-205"),
    "strimmer": ("Strimmer 2008", "BMC Bioinformatics 9:303"),
    "troyanskaya": ("Troyanskaya et al. 2001", "Bioinformatics 17:520-525"),
    "tusher": ("Tusher, Tibshirani and Chu 2001", "PNAS 98:5116-5121"),
    "van-den-berge": ("Van den Berge et al. 2017", "Genome Biol 18:151"),
}
_CORRELATIONS = {
    "compound": "compound-symmetric",
    "ar1": "first-order autoregressive",
    "unstructured": "unstructured",
}
_MOSTLY = 0.8  # of the gaps
# What a methods paragraph says of an allowance, by its code. Others show in the design or the fit.
_ALLOWED = {
    "allowed-pool": "Runs of the pool were left out of the tests.",
    "allowed-repeats": "Images were identified as technical replicates by their similarity.",
    "allowed-group-noise": "The groups' variances differed by factors, estimated over all spots.",
    "allowed-noisy-gels": "Samples with far more noise than the others were given less weight.",
    "allowed-specks": "Single outlying values were winsorized.",
    "allowed-curve": "A difference shared by spots of like intensity was removed.",
}


def _cite(key: str) -> str:
    return f" ({REFERENCES[key][0]})" if key else ""


def _named(method: Method) -> str:
    return method.summary + _cite(method.citation)


def in_words(pipeline: Pipeline) -> str:
    first, test = methods.normalization(pipeline.normalize), methods.test(pipeline.test)
    last = methods.adjustment(pipeline.adjust)
    if is_automatic(pipeline):
        return f"{first.summary}, {test.summary} with its allowances, and {last.summary}"
    aids = [f"its {pipeline.null} null"]
    aids += [f"the {pipeline.prior} prior"] * (pipeline.prior != "constant")
    aids += ["the model of gaps"] * (pipeline.gaps != "ignore")
    aids += ["gel weights"] * (pipeline.weights != "none")
    aids += ["hidden patterns"] * (pipeline.hidden != "none")
    return f"{first.summary}, {test.summary} with {' and '.join(aids)}, and {last.summary}"


def _preparation(result: Result) -> Iterator[str]:
    pipeline, design = result.pipeline, result.experiment.design
    method, scale = methods.normalization(pipeline.normalize), ""
    if not method.gives_logs:
        scale = f", and analysed on {methods.TRANSFORMS[pipeline.transform].summary}"
    spots, images = result.experiment.volumes.shape
    yield f"Values of {spots:,} spots on {images} images were prepared with {_named(method)}{scale}."
    if pipeline.reference_spots:
        named = f"{len(spot_ids(pipeline.reference_spots)):,} reference spot(s)"
        yield f"The images were normalized on {named}, which were taken to be unchanged."
    if design.standards is not None:
        yield "Each image was expressed as a ratio to the internal standard on its gel."
    if design.has_replicates:
        averaged = pipeline.replicates == "average"
        yield f"Technical replicates were {'averaged' if averaged else 'treated as independent samples'}."
    imputation, modelled = methods.imputation(pipeline.impute), "gap_limit" in result.fitted
    if pipeline.impute == "none":
        yield "Missing values were not imputed."
    else:
        k = f", with k = {pipeline.neighbours}" * imputation.uses_neighbours
        seed = f", with seed {result.seed}" * imputation.uses_seed
        yield f"Missing values were imputed by {_named(imputation)}{k}{seed}."
    if modelled:
        yield (
            "Their chance was modelled as a probit curve in a spot's strength, with a limit and a "
            "share lost at random for each sample. Spots with such gaps were tested by the "
            "likelihood ratio of their values and gaps together."
        )
    by_presence = pipeline.select == "presence"
    what = "samples with the spot on most replicates" if by_presence else "measured values"
    where = "each group" + " that a test compared" * (design.formula is not None)
    where = "at least one group" if imputation.below_detection else where
    paired = design.layout(pipeline.replicates, gels=False).kind == "paired"
    where += ", from the same pairs" * (paired and pipeline.impute == "none")
    where += ", or with such gaps in at least one group" * modelled
    gels = f", and was on at least {pipeline.min_gels} images" if pipeline.min_gels else ""
    needs = f"it had at least {pipeline.min_observed} {what} in {where}"
    needs = needs if pipeline.min_observed else "it had values that determine the effect"
    yield f"A spot was tested if {needs}{gels}."


def _model(result: Result) -> Iterator[str]:
    pipeline, design = result.pipeline, result.experiment.design
    test = _named(methods.test(pipeline.test))
    if design.formula is None:
        within = " within pairs" if layout_for(pipeline, design).kind == "paired" else ""
        yield f"The group {design.levels[1]} was compared with {design.levels[0]}{within} by {test}."
    else:
        squares = ", with type II sums of squares" * methods.test(pipeline.test).linear
        yield f"Each term of the model {design.formula.text.strip()} was tested by {test}{squares}."
    if further := design.fitted_formula.variables[len(design.tested_formula.variables) :]:
        yield f"The model also held {' and '.join(further)}, as fixed factor(s)."
    if result.contrasts is not None and "contrast" in result.contrasts:
        yield f"The contrasts were: {'; '.join(result.contrasts['contrast'].unique())}."
    elif result.contrasts is not None:
        apart = ", each as a family of tests of its own" * (not in_stages(pipeline))
        yield f"Pairs of levels were also compared{apart}."


def _blocks(result: Result) -> Iterator[str]:
    """How samples that are not independent were treated."""
    pipeline, design = result.pipeline, result.experiment.design
    model = layout_for(pipeline, design).model
    if model is None or not (model.blockings or model.base.shape[1] > 1):
        return
    names = " or ".join(x.name.split(":")[-1] for x in model.blockings)
    correlation = "unstructured" if "unequal_visits" in result.fitted else model.correlation
    structure, small = _CORRELATIONS[correlation or "compound"], pipeline.df != "asymptotic"
    if not model.blockings:
        yield "Subjects were fitted as fixed blocks."
    elif methods.test(pipeline.test).repeats_by_ranks:
        df = ", with Box's denominator degrees of freedom" * small
        yield f"Samples of one {names} were taken as repeated measures{df}."
    elif not small:
        yield f"Repeated measures had {structure} correlation, fitted for each spot by REML."
    else:
        yield (
            f"Samples of one {names} were not taken as independent: each term was tested against "
            "the variation within or between them, as the design requires, or against both with "
            "Satterthwaite-type degrees of freedom."
        )
        yield from (f"The factor {name} was a random effect." for name in design.nested)
        if correlation in ("ar1", "unstructured"):
            yield f"Visits had {structure} correlation, fitted to all spots together by REML."


def _tuning(result: Result) -> Iterator[str]:
    pipeline, fitted = result.pipeline, result.fitted
    yield from (_ALLOWED[x.code] for x in result.allowances if x.code in _ALLOWED)
    if pipeline.weights == "gels":
        how = f"estimated by REML over the complete spots{_cite('ritchie')}"
        yield f"Samples were weighted by their precision, {how}."
    if "hidden_patterns" in fitted:
        yield (
            f"{fitted['hidden_patterns']:.0f} hidden pattern(s) were estimated across spots and "
            "fitted as random effects, and the variances of the effects were scaled by a factor of "
            f"at most {fitted['hidden_inflation']:.2f} to fit the spread of the unchanged spots."
        )
    elif pipeline.hidden != "none":
        yield "No hidden patterns were fitted."
    if (least := pipeline.min_fold) > 1:
        yield f"Each spot was tested for a change of more than {least:g}-fold{_cite('mccarthy')}."
    prior, warned = methods.PRIORS[pipeline.prior], {x.code for x in result.warnings}
    if "prior_trend" in fitted or (prior.trend and pipeline.prior != "auto"):
        yield f"The prior variance followed a spot's intensity{_cite('law')}."
    if prior.robust:
        yield f"The prior was fitted robustly to outlying variances{_cite('phipson')}."
    if prior.by_likelihood:
        yield "The prior was fitted by likelihood, for unequal degrees of freedom."
    elif "prior_by_likelihood" in fitted or "prior-by-likelihood" in warned:
        yield "The prior was fitted by likelihood, as many spots had few values."
    if (df := fitted.get("prior_df")) is not None:
        yield f"The prior had {'infinite' if isinf(df) else f'{df:.3g}'} degrees of freedom."
    if "s0" in fitted:
        yield f"The constant s0 was {fitted['s0']:.3g}."


def _calling(result: Result) -> Iterator[str]:
    pipeline, null = result.pipeline, "the theoretical null"
    if pipeline.null == "empirical":
        width = f"standard deviation {result.null.scale:.3g}"
        null = f"an empirical normal null{_cite('strimmer')} with {width}"
    adjustment = methods.adjustment(pipeline.adjust)
    pi0 = f", with pi0 = {result.null.pi0:.3g}" if adjustment.fits_pi0 else ""
    yield (
        f"P-values came from {null}. Multiple testing was handled by {_named(adjustment)}{pi0}, "
        f"and spots were called at {pipeline.alpha:g}."
    )
    if any(x.code == "allowed-comparisons" for x in result.allowances):
        why = "for the false discovery rate of their joint list"
        yield f"The comparisons were tested in stages{_cite('van-den-berge')}, {why}."
    tables = [x for x in (result.spots, result.contrasts) if x is not None]
    if any(x["ci_low_adjusted"].notna().any() for x in tables) and adjustment.corrects:
        yield f"Confidence intervals for fold changes were adjusted to match{_cite('jung')}."
    if pipeline.preset:
        yield f"Settings followed {methods.preset(pipeline.preset).summary}."
    if (chooser := result.comparison) is not None and chooser.recommended is not None:
        yield (
            f"This pipeline was recommended among {len(chooser.pipelines):,}, by trials in which "
            "known changes were added to the noise of these gels."
        )


def methods_paragraph(result: Result) -> tuple[str, list[str]]:
    parts = _preparation, _model, _blocks, _tuning, _calling
    sentences = [sentence for part in parts for sentence in part(result)]
    text = " ".join([*sentences, f"The analysis used dige-compare {__version__}."])
    return text, sorted(
        f"{who}. {where}." for who, where in REFERENCES.values() if f"({who})" in text
    )


def _cause(survey: Survey) -> str:
    if survey.curve is None:
        few = survey.gaps - survey.by_gel < FEWEST_GAPS
        return "are too few to show their cause" if few else "could not be traced to a cause"
    faint, lost = "values too faint to detect", "losses at any strength, as in failed matching"
    share = round(100 * survey.curve.faint / 5) * 5
    if survey.curve.faint >= _MOSTLY:
        return f"are mostly {faint}"
    if survey.curve.faint <= 1 - _MOSTLY:
        return f"are mostly {lost}"
    return f"are of both kinds: about {share}% are {faint}, and the rest are {lost}"


def kind_of_gaps(scene: Scene) -> str:
    """Empty if no sample lacks a spot that another has."""
    if (survey := scene.gaps) is None:
        return ""
    share = min(99, 100 * survey.gaps / survey.values)
    result = scene.result
    averaged = result.experiment.design.has_replicates and result.pipeline.replicates == "average"
    start = "With replicates averaged, the" if averaged else "The"
    sentences = [
        f"{start} spots that were seen at all lack {survey.gaps:,} of their {survey.values:,} values "
        f"({share:.2g}%)."
    ]
    if survey.by_gel:
        sentences.append(
            f"In {'all' if survey.by_gel == survey.gaps else f'{survey.by_gel:,}'} of these gaps the spot was "
            "lost for a whole gel, which says nothing of the groups."
        )
    if survey.by_gel < survey.gaps:
        sentences.append(f"The {'other ' * bool(survey.by_gel)}gaps {_cause(survey)}.")
    ignored = result.pipeline.gaps != "model" and result.pipeline.impute == "none"
    if ignored and survey.curve is not None and survey.curve.faint > 1 - _MOSTLY:
        sentences.append("This analysis ignores them, and the default takes them as evidence.")
    return " ".join(sentences)
