import shutil
import subprocess

import pytest


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """A folder with NAME.crt and NAME.key: `ca` has signed `broker` and `client`, `other-ca` `stranger`."""
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    folder = tmp_path_factory.mktemp("certificates")

    def make(name, options=""):
        command = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 "
            f"-subj /CN={name} -keyout {name}.key -out {name}.crt {options}"
        )
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)

    def signed_by(authority):
        return f"-CA {authority}.crt -CAkey {authority}.key -addext basicConstraints=CA:FALSE"

    make("ca")
    make("other-ca")
    make("broker", signed_by("ca") + " -addext subjectAltName=IP:127.0.0.1")
    make("misnamed", signed_by("ca") + " -addext subjectAltName=DNS:broker.example.com")
    make("client", signed_by("ca"))
    make("stranger", signed_by("other-ca"))
    return folder
