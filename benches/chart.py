"""Draws ratios as a bar chart."""

from __future__ import annotations

from html import escape

WIDTH, LABELS, ROW = 760, 370, 30


def svg(bars: list[tuple[str, str, float]]) -> str:
    """Each bar is the work, the peer, and keygate's rate over the peer's."""
    unit, height = (WIDTH - LABELS - 60) / max(1, *(ratio for _, _, ratio in bars)), ROW * len(bars) + 50
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="13">',
        f'<rect width="{WIDTH}" height="{height}" fill="#fff"/>',
    ]
    for index, (work, peer, ratio) in enumerate(bars):
        top, label = 14 + index * ROW, f'{escape(work)} <tspan fill="#667">/ {escape(peer)}</tspan>'
        parts += [
            f'<text x="{LABELS - 10}" y="{top + 14}" text-anchor="end">{label}</text>',
            f'<rect x="{LABELS}" y="{top}" width="{ratio * unit:.0f}" height="20" fill="#3d6fd9"/>',
            f'<text x="{LABELS + max(ratio, 1) * unit + 6:.0f}" y="{top + 14}" font-weight="bold">{ratio:.2f}x</text>',
        ]
    even = f"{LABELS + unit:.0f}"
    parts += [
        f'<path d="M{even} 8V{height - 32}" stroke="#222" stroke-dasharray="3"/>',
        f'<text x="{even}" y="{height - 16}" text-anchor="middle" fill="#667">as many requests a second as the peer</text>',
    ]
    return "\n".join([*parts, "</svg>\n"])
