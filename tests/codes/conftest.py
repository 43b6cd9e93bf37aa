import pytest


@pytest.fixture(scope="session")
def galois_field():
    """GF(2^ell) from galois, uncompiled: compiling takes seconds for each field."""
    import galois

    return lambda ell: galois.GF(2**ell, compile="python-calculate")


@pytest.fixture
def textbook(galois_field):
    from gcsync.codes import TextbookDecoder

    def decoder(code):
        galois_field(code.ell)
        return TextbookDecoder(code)

    return decoder
