"""What a test does when a program that it needs is absent."""

import os
import shutil

import pytest


def missing(reason):
    """Skip, except in CI, where everything is installed and an absence is a fault."""
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def program(name):
    return shutil.which(name) or missing(f"{name} is not on PATH")
