"""The names that people type: matching their spellings, and telling what a heading means.

A name is only a hint, which the values must bear out.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable
from functools import lru_cache
from typing import TypeVar

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Ints
from dige_compare.common.errors import listing, unknown, warn

T = TypeVar("T")
Test = Callable[[str], bool]  # of a name

# Ordinary words that are as short as a gene's symbol.
_SHORT_WORDS = re.compile(
    r"ctrl|ctl|con|wt|ko|mock|sham|case|test|drug|sick|well|male|pre|post|high|low|old|yes|no|cold"
    r"|heat|hot|pool|std|day|week|gel|run|rep|cy|pig|rat|cow|dog|fish|wild|type|dmso|pbs|lps"
)
_CONTROL_NAMES = {"control", "ctrl", "ctl", "untreated", "wt", "wildtype", "wild type", "placebo"}
_LONGEST_SYMBOL = 4  # letters in a gene's symbol, whose case tells the allele

# Parts of the patterns for headings.
_NUMBERED = r"( ?(ids?|no|nr|num|number|names?|#))?"
_STATISTICS = (
    r"totals?|subtotal|sums?|means?|average|avg|m[eé]dian[ae]?|geomean|std|stdev|stddev|deviation"
    r"|variance|minimum|maximum|count|missing|quartile|percentile"
)
_SHORT_STATISTICS = r"sd|se|sem|cv|rsd|var|min|max|n|iqr|mad"
_PEOPLE = "patient|donor|participant|volunteer|person|individual|subject"
_USUAL_ORGANISMS = "animal|mouse|rat|pig|plant"
# A column of this name can also hold the kinds that are compared, as "fish" may hold cod and salmon.
_OTHER_ORGANISMS = "piglet|cow|calf|sheep|goat|horse|dog|rabbit|fish|bird|chicken|monkey|tree"
_OCCASIONS = "batch|plate"
_TECHNIQUE = "gel|run|rep(licate)?"
_SERIES = re.compile(
    r"(.*?[^\s_.-])[\s_.-]*?(?:[\s_.-](?:rep(?:licate)?|r)[\s_.-]?)?(?<!\d)\d+", re.IGNORECASE
)


def as_list(column: Iterable[T]) -> list[T]:
    """Text in pandas is slow to go through cell by cell."""
    return np.asarray(column, dtype=object).tolist() if hasattr(column, "dtype") else list(column)


def tidy(name: object) -> str:
    """A name without its outer spaces. Whole numbers lose the ".0" that spreadsheets give them."""
    if not isinstance(name, str) and isinstance(name, float | np.floating):
        return "" if np.isnan(name) else f"{name:.15g}"
    return "" if name is None or name is pd.NA else str(name).strip().strip("\u200b\ufeff")


def tidied(column: Iterable[object]) -> list[str]:
    return list(map(tidy, as_list(column)))


def fold(name: object) -> str:
    """The form in which two spellings of one name are equal."""
    return " ".join(unicodedata.normalize("NFKC", tidy(name)).casefold().split())


def match(name: object, choices: Iterable[str]) -> str | None:
    """The choice that is spelled the same or, failing that, the only one that folds the same."""
    options, folded = dict.fromkeys(choices), fold(name)
    alike = [tidy(name)] if tidy(name) in options else [x for x in options if fold(x) == folded]
    return alike[0] if len(alike) == 1 else None


def require(name: object, choices: Iterable[str], what: str) -> str:
    options = list(dict.fromkeys(choices))
    if (matched := match(name, options)) is None:
        raise unknown(what, tidy(name), options)
    return matched


def repeated(names: Iterable[T]) -> list[T]:
    return [name for name, count in Counter(names).items() if count > 1]


def codes(*columns: Iterable[object]) -> Ints:
    """Number the distinct combinations of some columns from 0, in order of first appearance."""
    numbers: dict[tuple[object, ...], int] = {}
    rows = zip(*map(as_list, columns), strict=True)
    return np.array([numbers.setdefault(row, len(numbers)) for row in rows], dtype=np.intp)


def determines(a: Iterable[object], b: Iterable[object]) -> bool:
    """Whether each value of ``a`` goes with a single value of ``b``."""
    first = as_list(a)
    return len(set(zip(first, as_list(b), strict=True))) == len(set(first))


def _ordinary_word(spellings: set[str]) -> bool:
    """Whether it is no gene symbol, and is written in small letters, in capitals or as a name."""
    word = min(spellings).lower()
    usual = spellings <= {word, word.upper(), word.capitalize()}
    return bool(_SHORT_WORDS.fullmatch(word)) or (usual and len(word) > _LONGEST_SYMBOL)


def _may_be_meant(labels: list[str], uses: Counter[str]) -> bool:
    """Whether labels that differ only by case may be two genotypes, and not a slip of the hand."""
    by_word = zip(*(re.findall(r"[^\W\d_]+", label) for label in labels), strict=False)
    if all(_ordinary_word(spellings) for spellings in map(set, by_word) if len(spellings) > 1):
        return False
    alleles = re.fullmatch(r"(([a-z])[ /_-]?\2[ ;,/_-]*)+", fold(labels[0]))  # as AaBb and Tt
    return bool(alleles) or sum(uses[x] > 1 for x in labels) > 1  # a group needs two samples


def one_spelling(name: str, cells: list[str]) -> list[str]:
    """Give the commonest spelling to a column's labels that cannot be meant to differ."""
    uses, spellings = Counter(cells), defaultdict(list)
    for label, _ in uses.most_common():
        spellings[fold(label)].append(label)
    for labels in (labels for labels in spellings.values() if len(labels) > 1):
        where = f"In the sheet's column {name!r}, {listing(labels)}"
        if _may_be_meant(labels, uses):
            text = f"{where} are kept as different labels. If they are one, spell them alike."
            warn(text, code="labels-kept-apart")
        else:
            text = f"{where} are taken as one label. If they differ, rename one."
            warn(text, code="labels-merged")
            cells = [labels[0] if cell in labels else cell for cell in cells]
    return cells


@lru_cache(maxsize=4096)  # each heading meets dozens of tests
def plain(name: str) -> str:
    """A name as words, so that "Protein IDs", "Protein.IDs" and "protein_ids" are alike."""
    return " ".join(re.findall(r"[^\W_]+|#", fold(name)))


def words(pattern: str) -> Test:
    """Whether the whole name is one of these, with or without a unit in brackets."""
    whole, unit = re.compile(pattern), re.compile(r"(?<=.)(\(.*\)|\[.*\])$")
    return lambda name: any(whole.fullmatch(plain(form)) for form in {name, unit.sub("", name)})


def _heading(pattern: str) -> Test:
    """For a sheet's column, whose name may end in a word for its number, as Patient_ID does."""
    whole = re.compile(rf"({pattern})( ?(id|no|nr|num|number|code|name))?")
    return lambda name: bool(whole.fullmatch(plain(name.replace("#", " "))))


def any_of(*tests: Test) -> Test:
    return lambda name: any(test(name) for test in tests)


# The columns of a sample sheet.
person = _heading(rf"({_PEOPLE})s?")
subject = _heading(rf"({_PEOPLE}|{_USUAL_ORGANISMS}|{_OTHER_ORGANISMS})s?")
biological_replicate = _heading(r"bio(l|logical)? ?(rep|repl|replicate|replica|sample)s?|br")
technical_replicate = _heading(r"tech(nical)? ?(rep|repl|replicate|replica)s?")
lifelong = _heading("sex|gender|genotype|strain|species|breed")
individual = any_of(subject, biological_replicate)
# What the technical replicates of one sample may be expected to differ in.
technique = any_of(technical_replicate, _heading(rf"{_TECHNIQUE}|dye|file|image|injection"))
_sets_of_samples = _heading(
    rf"{_OCCASIONS}|{_TECHNIQUE}|pair|block|tank|cage|pen|plot|litter|family|site|cent(re|er)|lab"
    r"|lane|operator|line|clone|culture|experiment|id"
)
category = any_of(subject, _sets_of_samples)  # its numbers are only labels
specimen = _heading(r"(sample|specimen|biopsy|extract) ?(id|no|nr|num|number|code)")
housing = _heading(
    r"(\w+ )?(tank|cage|pen|aquari(um|a)|pond|raceway|mesocosm|enclosure|hive|litter|clutch|family"
    r"|pair|dam|plot|pot|tray|chamber|becken|käfig|jaula|tanque)s?"
)
visit = _heading(
    r"(sampling |study )?(visit|time( ?point)?|tp|hour|day|week|month|period|session|occasion)s?"
    r"( (h|hr|hrs|min|d|hours|days|weeks|months))?"
)
_STEPS = (
    r"run(ning)?|gels?|ief|page|(sample ?)?prep(aration)?|extraction|digest(ion)?|label+ing|stain(ing)?"
    r"|cast(ing)?|scan(ning)?|processing|acquisition|analysis|assay|measurement|exp(eriment(al)?)?"
    r"|ms|lc ?ms|tmt|itraq|dige|2 ?de?|batch|electrophoresis|strip|reagent"
)
_WHEN = "day|date|week|session|series|round|set"
batch = _heading(
    rf"(\w+ |({_STEPS}) ?)?(batch|(multi)?plex|plate)(e?s)?|(({_STEPS}) ?)?(run|lot|block|mix(ture)?)s?"
    rf"|({_STEPS}) ?({_WHEN})|({_WHEN}) ?(of )?({_STEPS})|date|datum|fecha|charge|lote|set"
    r"|experiment|exp|operator|technician|lab(oratory)?|instrument|scanner"
)
dye = _heading(r"(cy ?)?dyes?( (swap|label|channel))?|cy|fluor(ophore|ochrome)?|farbstoff")
day = _heading("day|session")  # of the run, or of the treatment
# What a treatment can change, or what is only known after it.
outcome = re.compile(
    r"weight|mass|bmi|length|size|grade|stage|score|respon|outcome|surviv|sever|relapse|died|dead"
).search
quantity = words(
    r".*\b(age|weight|mass|bmi|height|length|size|dose|concentration|temperature|ph|score|time"
    r"|days?|weeks?|hours?)\b.*"
)
trait = any_of(quantity, lifelong)  # what an individual is like, or what was done to it

# The groups of a sample sheet.
_OF_POOLS = (
    r"(internal|master|total|global|all|mix|ref(erence)?|standard|std|is|samples?|channel|cy2)"
)
pool = words(
    rf"({_OF_POOLS} ?)*((pool(ed|s)?|qcs?|quality control|bridge|internal (standard|std)) ?)+( ?{_OF_POOLS})*"
)
standard = words(r"standards|i?std|i ?s|int std|cy2")

# The columns and rows of a table.
spot_id = words(rf"#|id|ssp|master no|match id|(spot|feature)s?{_NUMBERED}")
protein_id = words(
    rf"(majority )?(protein|gene|precursor|compound)s?( groups?)?{_NUMBERED}"
    rf"|(protein )?(accession|uniprot)s?{_NUMBERED}|assay"
)
any_id = any_of(spot_id, protein_id)
image_name = words(
    rf"(sample|image|scan|(raw |data |image )?file){_NUMBERED}|(gel|assay|run|source) ?(name|id)"
    r"|name|comment data file"
)
image_down_a_column = words(r"(sample|image|gel|run|(raw )?file)( ?(id|name))?|variable")
counter = words(r"#|n|no|nr|num|number|index|row|order|s no|sr no|sl no|serial( no| number)?")
# With what R, pandas and Excel call a column of row numbers that had no name.
row_number = any_of(counter, words(r"x|v1|1|unnamed 0|column ?1"))
volume = words(r"value|volume|vol|intensity|quantity|abundance|ratio")
annotation = words(
    r"(x|y|pi|mw|mr|p|q|t|f|fc|fdr|rank|mass|length|charge)|.*(coord|position"
    r"|(cent(er|re)|pos) ?[xy]|[xy] ?pos|\b[pq] ?val|\bp?adj(usted)?\b|anova|\bt ?test|\bfold"
    r"|log2? ?fc|score|mol.*weight|kda|isoelectric|coverage|peptides|sequences|proteotypic).*"
    r"|(mean|average|median|sd|cv|sum|total)\b.*"
)

group = words(
    rf"((sample|experimental|treatment) )?(groupe?|grouping|grupp?[eo]|[ck]lasse?|condition|treatment)s?\d?"
    rf"( codes?| labels?)?{_NUMBERED}"
)
# What describes a sample without being its group.
circumstance = words(
    rf"({_OCCASIONS}|{_TECHNIQUE}|{_PEOPLE}|{_USUAL_ORGANISMS}|dye|channel|lane|scan|order|date"
    r"|operator|sex|gender|age|(body )?weight|bmi|(bio|tech)\w* rep(licate)?|pair"
    rf"|fraction|units?|notes?|comments?|remarks?|sample|image|file){_NUMBERED}"
    r"( (g|kg|y|years|days|weeks))?"
)
_about_samples = words(
    r"labels?|type|category|genotype|phenotype|strain|status|diagnosis|disease|tissue|time( ?point)?"
    r"|dose|(norm\w*|scal\w*|size|correction|dilution) factors?|(protein )?load(ing|ed)?( \w?g)?"
)
describes_samples = any_of(group, circumstance, individual, _about_samples)
statistic = words(rf"(.* )?({_STATISTICS}|st dev|(number|no|#) (of )?spots|spots \w+ed)( .*)?")
# These are also the symbols of genes.
abbreviation = words(rf"(.* )?({_SHORT_STATISTICS}|s d)( .*)?")
summary = any_of(statistic, abbreviation)
generic = words(
    rf"(({_STATISTICS}|{_SHORT_STATISTICS}|standard|st|dev|error|grand|overall|column|of|all|per"
    r"|\d+th|\d+(?= spots| proteins)|the|number|no|#|raw|norm\w*"
    r"|valid|detected|matched|values?|spots?|proteins?|gels?|signal"
    r"|volumes?|vol|intensity|intensities|abundances?|quantity|density)( |$))+"
)
date = words(
    r"(.* )?(\d{4} \d\d \d\d|\d\d? \d\d? \d{4}|\d+ (jan|feb|mar|apr|may|ju[nl]|aug|sep|oct|nov|dec)[a-z]*"
    r"|(jan|feb|mar|apr|may|ju[nl]|aug|sep|oct|nov|dec)[a-z]* \d{4})( .*)?"
)
replicate = words(r"(rep(licate)?|r)? ?\d{1,2}")


def control(label: str) -> bool:
    return fold(label) in _CONTROL_NAMES


def dye_columns(sheet: pd.DataFrame) -> list[str]:
    """The columns that are named for the dye, or that hold Cy3 and its like under any name."""
    first = zip(map(str, sheet.columns), sheet.to_numpy()[0], strict=True)
    return [name for name, cell in first if dye(name) or re.fullmatch(r"cy ?[235]", plain(cell))]


def are_labels(column: "pd.Series[str]") -> bool:
    """Whether it holds labels such as 7, P12 or B, and not kinds such as cod and salmon, or 0 and 1."""
    like_labels = column.str.fullmatch(r".*\d.*|(.*[ _-])?[A-Za-z]|.*[a-z][A-Z]").all()
    return bool(like_labels) and set(column) != {"0", "1"}


def run_days(column: "pd.Series[str]") -> bool:
    """Whether it holds days such as Mon, 1, 2, 3 or dates, and not days of a treatment such as 0, 3, 7."""
    found = [re.findall(r"\d+", label) for label in column.unique()]
    numbers = sorted(int(x[0]) for x in found if len(x) == 1)
    timed = len(numbers) == len(found) and not count_up(list(map(str, numbers)))
    return day(str(column.name)) and (not timed or any(map(date, column.unique())))


def could_be_groups(name: str, labels: Collection[str]) -> bool:
    return 1 < len(set(labels)) <= len(labels) / 2 and not circumstance(name)


def count_up(cells: list[str]) -> bool:
    return cells == [str(number + 1) for number in range(len(cells))]


def series(name: str) -> str | None:
    """What "control_1" and "control rep 2" have in common."""
    numbered = _SERIES.fullmatch(name)
    return numbered.group(1) if numbered else None
