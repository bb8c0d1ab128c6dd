"""The graph as an edge list or as GraphML, strongest edges first."""

import re
from collections.abc import Iterator
from xml.sax.saxutils import quoteattr

from dspg.exports.spreadsheet import byte_order_mark, text_cell
from dspg.results.result import Result
from dspg.results.views import edge_arrays

_EDGES_A_PIECE = 10_000
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_GRAPHML_HEAD = """\
<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="precision" for="edge" attr.name="precision" attr.type="double"/>
<key id="partial" for="edge" attr.name="partial_correlation" attr.type="double"/>
<key id="weight" for="edge" attr.name="weight" attr.type="double"/>
"""


def edge_list(result: Result, task: int | None) -> Iterator[bytes]:
    names = [text_cell(name) for name in result.variables] if result.variables else _indices(result)
    tasks = [text_cell(name) for name in result.tasks or []]
    header = "source,target,precision,partial_correlation" + (",task" if tasks else "")
    yield f"{byte_order_mark(names + tasks)}{header}\n".encode()
    for index in range(len(tasks)) if tasks and task is None else [task]:
        ending = "" if index is None else f",{tasks[index]}"
        for edges in _batches(result, index):
            yield "".join(f"{names[i]},{names[j]},{x!r},{r!r}{ending}\n" for i, j, x, r in edges).encode()


def graphml(result: Result, task: int | None) -> Iterator[bytes]:
    """`weight` is the partial correlation's size, since layouts need weights to be positive."""
    names = [_attribute(name) for name in result.variables or _indices(result)]
    title = f" id={_attribute(result.tasks[task])}" if result.tasks and task is not None else ""
    yield f'{_GRAPHML_HEAD}<graph{title} edgedefault="undirected">\n'.encode()
    yield ("".join(f"<node id={name}/>\n" for name in names)).encode()
    for edges in _batches(result, task):
        yield "".join(
            f'<edge source={names[i]} target={names[j]}><data key="precision">{x!r}</data>'
            f'<data key="partial">{r!r}</data><data key="weight">{abs(r)!r}</data></edge>\n'
            for i, j, x, r in edges
        ).encode()
    yield b"</graph>\n</graphml>\n"


def _indices(result: Result) -> list[str]:
    return [str(index) for index in range(result.precision.shape[-1])]


def _attribute(name: str) -> str:
    """XML cannot hold most control characters in any form, so they are spelt out."""
    return quoteattr(_NOT_XML.sub(lambda match: ascii(match[0])[1:-1], name))


def _batches(result: Result, task: int | None) -> Iterator[Iterator[tuple[int, int, float, float]]]:
    columns = edge_arrays(result, task)
    for start in range(0, len(columns.source), _EDGES_A_PIECE):
        yield zip(*(column[start : start + _EDGES_A_PIECE].tolist() for column in columns), strict=True)
