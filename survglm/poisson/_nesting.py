"""Check, on a sample of cells, that one model is a special case of another."""

import numpy as np

from survglm._arrays import Floats
from survglm.errors import SurvglmError
from survglm.inference._linear import spans
from survglm.inference._predictor import Predictor
from survglm.poisson._people_source import PeopleSource
from survglm.poisson._source import Source
from survglm.poisson._stream_source import StreamSource

Model = tuple[Source, Predictor]


def may_contain(large: Model, small: Model) -> bool:
    """Say whether the smaller model's columns lie in the span of the larger's.

    Both are evaluated on the data of one of them. If neither's data allow that, they pass.
    """
    for host in (large[0], small[0]):
        outer, inner = _evaluated(large, host), _evaluated(small, host)
        if outer is None or inner is None:
            continue
        return spans(outer[0], np.column_stack([inner[0], outer[1] - inner[1]]))
    return True


def on_shared_rows(*sources: Source) -> list[Source]:
    """Replace sources that are read in chunks by their factors on rows that both models see."""
    streamed = [source for source in sources if isinstance(source, StreamSource)]
    if not streamed:
        return list(sources)
    names = [name for source in streamed for name in source.sample.data]
    names += [name for source in sources for name in source.formula.variables]
    held = [source.sample.data for source in sources if isinstance(source, PeopleSource)]
    if held and set(streamed[0].sample.data) <= set(held[0]):
        rows = held[0]
    else:
        rows = streamed[0].stream.examples(list(dict.fromkeys(names)))

    def placed(source: StreamSource) -> Source:
        try:
            return source.local.on(source.stream.read(rows))
        except SurvglmError:
            return source.local

    return [placed(source) if isinstance(source, StreamSource) else source for source in sources]


def _same_rows(one: Source, other: Source) -> bool:
    return (
        type(one) is type(other)
        and one.sample.labels.equals(other.sample.labels)
        and np.array_equal(one.events(), other.events())
    )


def _evaluated(model: Model, host: Source) -> tuple[Floats, Floats] | None:
    """Return the solver's columns and the offset in the host's cells, if they exist there."""
    source, predictor = model
    design = predictor.design
    if _same_rows(source, host):
        where = source.probe()
        return source.conditioned(source.conditioning(design), where), source.offset(where)
    rows, people = host.probe().row, isinstance(host, PeopleSource)
    timed = [name for name in design.variables() if people and name in predictor.owners]
    stored = [name for name in design.variables() if name not in timed]
    if not set(stored) <= set(host.sample.data.columns):
        return None
    if any(predictor.owners[name] != "interval" for name in timed):
        return None
    try:
        frame = host.sample.frame(stored).iloc[rows].reset_index(drop=True)
        if timed and isinstance(host, PeopleSource):
            codes = source.axes["interval"].holding(host.follow.episodes.exit[rows])
            for name in timed:
                frame[name] = predictor.dimensions["interval"][name].array[codes]
        values = design.evaluate(frame, design.factors)
    except SurvglmError:
        return None
    matrix = source.conditioning(design).matrix(values, len(rows))
    return matrix, design.offset(values, len(rows))
