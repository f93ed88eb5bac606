"""New workspaces: the one that `sirp init` writes, and the demo's."""

from sirp_ui.templates.demo import write_demo
from sirp_ui.templates.starter import write_templates

__all__ = ["write_demo", "write_templates"]
