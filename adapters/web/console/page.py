"""The page's own files. They hold nothing of the plant, so they need no sign-in."""

from importlib.metadata import distribution
from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse, HTMLResponse

from adapters.web.api.refusals import Refused, documented

_STATIC = Path(__file__).with_name("static")
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_EMPTY = "'unsafe-hashes' 'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
"""Plotly creates empty style elements and attributes, and fills them by script."""
_POLICY = (
    f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY}; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


def router() -> APIRouter:
    routes = APIRouter(tags=["console"])
    files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}
    plotly = str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js"))

    @routes.get("/", response_class=HTMLResponse)
    def console_page() -> HTMLResponse:
        page = (_STATIC / "index.html").read_bytes()
        return HTMLResponse(page, headers={"Content-Security-Policy": _POLICY})

    @routes.get("/console/{name}", response_class=FileResponse, responses=documented(404, 422))
    async def console_file(name: str) -> FileResponse:
        if name == "plotly.min.js":
            kept = {"Cache-Control": "max-age=86400"}
            return FileResponse(plotly, media_type=_TYPES[".js"], headers=kept)
        if name not in files:
            raise Refused(404, "not_found", "The console has no such file.")
        return FileResponse(files[name], media_type=_TYPES[files[name].suffix])

    return routes
