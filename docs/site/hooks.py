"""MkDocs hooks that make a website of pages which are written to be read as plain files."""

from pathlib import Path

from api import ENTRY, directive, import_path, public_names
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]
PUBLISHED = (
    "README.md",
    "CHANGELOG.md",
    "docs/**/*.md",
    "docs/gallery/*.png",
    "docs/site/*.css",
    "notebooks/*.ipynb",
    "problems/*.*",
    "src/**/checker.py",
)


def on_files(files, config):
    """Give the site the repository's layout, so that links which leave docs/ work in both."""
    theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = [path.relative_to(ROOT).as_posix() for glob in PUBLISHED for path in ROOT.glob(glob)]
    ours = [File(path, str(ROOT), config.site_dir, config.use_directory_urls) for path in paths]
    return Files([*theme, *ours])


def on_page_markdown(markdown, page, **_):
    """On a page of the API reference, follow the table of names with their docstrings."""
    if not page.file.src_uri.startswith("docs/reference/api/"):
        return markdown
    public, listed = public_names(), ENTRY.findall(markdown)
    if unknown := set(listed) - set(public):
        raise PluginError(f"{page.file.src_uri} lists {sorted(unknown)}, which are not public.")
    paths = {name: import_path(name, public[name]) for name in listed}
    linked = ENTRY.sub(lambda row: f"| [`{row[1]}`][{paths[row[1]]}] |", markdown)
    return linked + "".join(directive(name, public[name]) for name in listed)
