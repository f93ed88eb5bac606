"""New workspaces: the one that `sirp init` writes, and the demo's."""

from warehouse.templates.demo import write_demo
from warehouse.templates.starter import write_templates

__all__ = ["write_demo", "write_templates"]
