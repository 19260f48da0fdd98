"""Sphinx's settings."""

project = html_title = "ecojax"
extensions = ["myst_parser"]
myst_heading_anchors = 6
smartquotes = False  # it would turn an option's two hyphens into a dash
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
