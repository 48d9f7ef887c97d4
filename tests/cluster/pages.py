"""The pages of the manual and their links, in the tree or in an installed copy."""

import re


def pages_in(top):
    return [top / "README.md", *sorted((top / "docs").rglob("*.md"))]


def prose_of(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.S | re.M)


def anchors_of(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def broken_links(top):
    """Those whose file or anchor is missing, or that lead out of `top`."""

    def works(page, link):
        name, _, anchor = link.partition("#")
        target = (page.parent / name if name else page).resolve()
        if not target.exists() or not target.is_relative_to(top.resolve()):
            return False
        return not anchor or anchor in anchors_of(target)

    return [
        f"{page.relative_to(top)}: {link}"
        for page in pages_in(top)
        for link in re.findall(r"\]\(([^)]+)\)", prose_of(page))
        if "://" not in link and not works(page, link)
    ]
