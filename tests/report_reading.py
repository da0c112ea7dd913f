"""What a report shows, as plain data."""


def cards(page):
    return [" ".join(text.split()) for text in page.locator(".card").all_inner_texts()]


def drawn(page, section="dispatch", title=""):
    """By trace name: its values by time, in the plots whose title has these words."""
    traces = (
        page.locator(f"#{section} figure", has=page.locator("h3", has_text=title))
        .locator(".plot")
        .evaluate_all("plots => plots.flatMap(plot => plot.data.map(({name, x, y}) => [name, x, y]))")
    )
    return {name: dict(zip(x, y, strict=True)) for name, x, y in traces}


def links_of(figure):
    (sankey,) = figure.data
    labels = [name.removeprefix("<b>").removesuffix("</b>") for name in sankey.node.customdata]
    link = sankey.link
    return {
        (labels[a], labels[b]): kwh for a, b, kwh in zip(link.source, link.target, link.value, strict=True)
    }
