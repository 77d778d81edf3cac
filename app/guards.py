"""What keeps the app to its own user: the token, the Host header, and the page's policy."""

import hmac

import flask

MOST_BYTES = 50_000_000  # in an upload
HEADER = "X-Token"  # not a cookie, which other ports of this machine would be sent too
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; connect-src 'self'; "
    "img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HOLD_NO_DATA = "asset", "plotly"


def guard(app: flask.Flask, token: str) -> None:
    app.config.update(MAX_CONTENT_LENGTH=MOST_BYTES, TRUSTED_HOSTS=["127.0.0.1", "localhost"])

    @app.before_request
    def require_token() -> None:
        request = flask.request
        if request.routing_exception or request.endpoint in _HOLD_NO_DATA:
            return
        given = (
            request.args.get("token") if request.endpoint == "page" else request.headers.get(HEADER)
        )
        if not hmac.compare_digest((given or "").encode(), token.encode()):
            flask.abort(403, "Open the address that `wcmdp app` printed, with its token.")

    @app.after_request
    def restrict(response: flask.Response) -> flask.Response:
        response.headers["Content-Security-Policy"] = _POLICY
        response.headers["Referrer-Policy"] = "no-referrer"
        response.headers["X-Content-Type-Options"] = "nosniff"
        if flask.request.endpoint not in _HOLD_NO_DATA:
            response.headers["Cache-Control"] = "no-store"
        return response
