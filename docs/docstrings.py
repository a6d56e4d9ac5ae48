"""Sphinx directives that document objects under the names that users type.

``.. members:: spectrax.Pipeline pipeline`` lists that class's own public methods as
``pipeline.fit`` and so on. With further words, it lists only those members.

``.. steps:: snv msc`` lists the methods of the steps in those files of ``spectrax/transforms``.
"""

import inspect
import pkgutil
import textwrap

from docutils import nodes
from docutils.statemachine import StringList
from sphinx.ext.napoleon.docstring import NumpyDocstring
from sphinx.util.docutils import SphinxDirective

from spectrax.transforms.step import STEPS


def plain_signature(function):
    """Without annotations: the docstrings give the types in words."""
    signature = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature([p for p in parameters if p.name != "self"]))


class Members(SphinxDirective):
    required_arguments = 2
    optional_arguments = 50

    def run(self):
        path, prefix, *names = self.arguments
        owner = pkgutil.resolve_name(path)
        names = names or [name for name in vars(owner) if not name.startswith("_")]
        text = "\n".join(self.entry(f"{prefix}.{name}", getattr(owner, name)) for name in names)
        content = nodes.section()
        self.state.nested_parse(StringList(text.splitlines(), path), 0, content)
        return content.children

    def entry(self, name, member):
        if isinstance(member, property):
            head = f".. py:attribute:: {name}"
        elif inspect.isclass(member):
            takes_arguments = name.endswith(("Pipeline", "Transformer"))
            head = f".. py:class:: {name}{plain_signature(member) if takes_arguments else ''}"
        elif callable(member):
            head = f".. py:function:: {name}{plain_signature(member)}"
        else:
            return ""
        body = NumpyDocstring(inspect.getdoc(member) or "", self.config, what="function")
        return f"{head}\n\n{textwrap.indent(str(body), '   ')}\n"


class Steps(Members):
    required_arguments = 1

    def run(self):
        modules = [f"spectrax.transforms.{name}" for name in self.arguments]
        names = [name for name, step in STEPS.items() if step.__module__ in modules]
        self.arguments = ["spectrax.NirAccessor", "da.nir", *names]
        return super().run()


def setup(app):
    app.add_directive("steps", Steps)
    app.add_directive("members", Members)
    return {"parallel_read_safe": True}
