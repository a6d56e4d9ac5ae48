"""Links names in code to the reference, and citations to the sources.

So the guides stay plain Markdown, which also reads well where they are not built.
"""

import inspect
import re
from functools import cache
from pathlib import Path

from docutils import nodes
from reference_pages import MODELS, name_of, own_members
from sphinx import addnodes
from sphinx.util.nodes import make_refnode

import spectrax as sx

# On these pages, a bare name may also be a model's member.
_ABOUT_MODELS = ("models", "calibrate", "validation", "transfer", "reference/fitting")
# A call on X or x is another tool's, whose name may be the same as ours.
_CALL = re.compile(r"\.?([A-Za-z_][\w.]*)(\((?![Xx][,)]).*\))?", re.S)
_ENTRY = re.compile(r"(?:- )?([^,(]+?)(?:,| and | \()[^()]*?\(?(\d{4})[a-z]?\)")
_UNLINKED = (nodes.reference, nodes.title, nodes.literal_block, nodes.doctest_block)


def _ancestors(node):
    while node := node.parent:
        yield node


def _is_free(node):
    return not any(isinstance(a, (*_UNLINKED, addnodes.desc_signature)) for a in _ancestors(node))


def _candidates(name, node, page):
    """What the name may stand for, the likeliest first."""
    signatures = [a[0] for a in _ancestors(node) if isinstance(a, addnodes.desc)]
    parameters = [p.astext() for s in signatures for p in s.findall(addnodes.desc_parameter)]
    if name in (parameter.partition("=")[0] for parameter in parameters):
        return []
    owner = signatures[-1]["fullname"] if signatures else ""
    kind = next((kind for kind in MODELS if name_of(kind) == owner), None)
    member = re.sub(r"^(model|classifier)\.", "", name)
    kinds = [*(inspect.getmro(kind) if kind else ()), *MODELS[:3], sx.PLSModel, *MODELS]
    of_models = [
        f"{name_of(k)}.{member}" for k in kinds if k in MODELS and member in own_members(k)
    ]
    if "." in name:
        name = re.sub(
            r"^((\w+\.)?nir|NirAccessor)\.",
            "da.nir.",
            re.sub(r"^spectrax\.(?!sklearn)", "sx.", name),
        )
        name = re.sub(r"^pipeline\.", "Pipeline.", re.sub(r"^viewer\.", "Viewer.", name))
        return [name, f"sx.{name}", *of_models, f"model.{name}", f"da.nir.{name}"]
    # In a docstring, double backticks mark the names of results and coordinates.
    if page.startswith("reference/") and not {"code", "xref"} & set(node["classes"]):
        return []
    general = [f"da.nir.{name}", f"sx.{name}", name, f"spectrax.sklearn.{name}"]
    siblings = [f"{owner}.{name}", f"{owner.rpartition('.')[0]}.{name}"]
    if (kind and hasattr(kind, name)) or owner.startswith("model."):
        return [*of_models[:1], *siblings, *general]
    return [*siblings, *general, *(of_models if kind or page in _ABOUT_MODELS else ())]


def _link_names(app, tree, page):
    objects = app.env.domains["py"].objects
    for node in list(filter(_is_free, tree.findall(nodes.literal))):
        text, target = node.astext(), None
        if command := re.match(r"spectrax ([a-z]+)\b", text):
            target = f"reference/commands/{command[1]}", ""
        elif call := _CALL.fullmatch(text):
            found = (objects[name] for name in _candidates(call[1], node, page) if name in objects)
            target = next(((entry.docname, entry.node_id) for entry in found), None)
        if target and target[0] in app.env.found_docs and target != (page, ""):
            node.replace_self(make_refnode(app.builder, page, *target, node.deepcopy()))


def _anchor(entry):
    return nodes.make_id(f"{entry[1]}-{entry[2]}")


@cache
def _citations():
    """For each work, the pattern of its citations and its anchor."""
    lines = (Path(__file__).parent / "sources.md").read_text(encoding="utf-8").splitlines()
    entries = [_ENTRY.match(line) for line in lines if line.startswith("- ")]
    others = r"(?:,?\s+(?:and|others|et|al\.|van|de|[A-ZÅØ][^\s,()]*))*"
    return [
        (re.compile(rf"\b{re.escape(e[1])}{others}\s+(?:\({e[2]}\)|{e[2]}\b)"), _anchor(e))
        for e in entries
    ]


def _link_citations(app, tree, page):
    if page == "sources":
        for item in tree.findall(nodes.list_item):
            item["ids"].append(_anchor(_ENTRY.match(item.astext())))
        return
    for node in list(filter(_is_free, tree.findall(nodes.Text))):
        text, parts, done = node.astext(), [], 0
        if not re.search(r"\b\d{4}\b", text) or isinstance(node.parent, nodes.literal):
            continue
        found = [(m.span(), anchor) for p, anchor in _citations() for m in p.finditer(text)]
        for (start, end), anchor in sorted(found):
            if start >= done:
                link = make_refnode(
                    app.builder, page, "sources", anchor, nodes.Text(text[start:end])
                )
                parts, done = [*parts, nodes.Text(text[done:start]), link], end
        if parts:
            node.parent.replace(node, [*parts, nodes.Text(text[done:])])


def setup(app):
    app.connect("doctree-resolved", _link_names)
    app.connect("doctree-resolved", _link_citations)
    return {"parallel_read_safe": True}
