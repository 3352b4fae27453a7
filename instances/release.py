"""The version of the distribution. It lives in the lowest layer so that every package can record it."""

VERSION = "0.3.0"
