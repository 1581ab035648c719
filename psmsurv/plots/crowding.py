"""Leave out columns of text that have no room. This imports matplotlib, so import it late."""

from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Text
from matplotlib.transforms import Bbox

LEAST_GAP = 3  # points


class ColumnSpacer(Artist):
    """Hides the columns under an axis that are crowded or beyond its limits, and their ticks' labels.

    It decides at each drawing, since only then are the axis's width and limits known.
    """

    zorder = -1  # drawn before the texts that it hides

    def __init__(self, axis: Axis, columns: dict[float, list[Text]]) -> None:
        super().__init__()
        self.axis, self.columns = axis, columns
        self.hidden: list[Text] = []
        self.set_clip_on(False)
        for column in columns.values():
            for text in column:
                text.set_in_layout(False)  # get_tightbbox answers for the ones that show

    def draw(self, renderer: RendererBase) -> None:
        self._arrange(renderer)

    def get_tightbbox(self, renderer: RendererBase | None = None) -> Bbox | None:
        boxes = self._arrange(renderer)
        return Bbox.union(boxes) if boxes else None

    def _arrange(self, renderer: RendererBase | None) -> list[Bbox]:
        """Keep the two ends and whatever fits between them, and return the room that these take."""
        for text in self.hidden:
            text.set_visible(True)  # hidden text cannot be measured
        low, high = sorted(self.axis.get_view_interval())
        ticks = zip(self.axis.get_majorticklocs(), self.axis.get_major_ticks(), strict=True)
        labels = {place: [tick.label1] for place, tick in ticks if tick.label1.get_visible()}
        boxes = {
            place: Bbox.union([text.get_window_extent(renderer) for text in column])
            for place, column in sorted(self.columns.items())
            if low <= place <= high
        }
        gap = LEAST_GAP * self.axis.axes.figure.dpi / 72
        places = list(boxes)
        kept = places[:1]
        for place in places[1:-1]:
            if boxes[kept[-1]].x1 + gap <= boxes[place].x0 and boxes[place].x1 + gap <= boxes[places[-1]].x0:
                kept.append(place)
        kept += places[-1:]
        left_out = self.columns.keys() - kept
        self.hidden = [text for place in left_out for text in self.columns[place] + labels.get(place, [])]
        for text in self.hidden:
            text.set_visible(False)
        return [boxes[place] for place in kept]
