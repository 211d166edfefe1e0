"""Stored files in S3, against a moto server on loopback, and in a folder of one's choice."""

from contextlib import closing

import boto3
import pytest
from moto.server import ThreadedMotoServer

from pts_engine import ArtifactError, InputError
from pts_service.api import examples
from pts_service.errors import StorageError, UnavailableError
from tests.support.registry import QUICK, wire
from tests.support.s3 import point_at
from tests.support.server import free_port, run_pts, serve


@pytest.fixture
def s3(monkeypatch):
    point_at(port := free_port(), monkeypatch)
    server = ThreadedMotoServer("127.0.0.1", port, verbose=False)
    server.start()
    bucket = boto3.Session().resource("s3").create_bucket(Bucket=f"shop-{port}")
    yield server, bucket
    server.stop()


@pytest.mark.slow
def test_the_service_keeps_its_files_in_s3(s3, tmp_path):
    _, bucket = s3
    url = f"s3://{bucket.name}/pts"
    foreign = bucket.put_object(Key="other/" + "0" * 64, Body=b"not ours").key
    with serve(tmp_path, storage_url=url) as service:
        dataset = service.train(QUICK)["dataset"]
        assert service.post("/prescribe", json=examples.PRESCRIBE).status_code == 200
        artifact = service.get("/models/kitchen/versions/1").json()["artifact"]
        assert service.delete(f"/datasets/{dataset}").status_code == 204
    assert not (tmp_path / "files").exists()
    cleaned = run_pts(tmp_path, "clean", "--older-than-hours", 0, storage_url=url)
    assert "Removed 1 unused file" in cleaned.stdout, cleaned.stderr
    assert {file.key for file in bucket.objects.all()} == {f"pts/{artifact}", foreign}


def test_faults_of_s3_are_told_apart(s3, tmp_path):
    server, bucket = s3
    with (
        closing(wire(tmp_path, storage_url="s3://misspelt")) as services,
        pytest.raises(StorageError, match="does not exist"),
    ):
        services.files.put(b"model")
    with closing(wire(tmp_path, storage_url=f"s3://{bucket.name}")) as services:
        digest = services.files.put(b"model")
        bucket.put_object(Key=digest, Body=b"modem")
        with pytest.raises(ArtifactError, match="corrupt"):
            services.files.get(digest)
        with pytest.raises(ArtifactError, match="missing"):
            services.files.get("0" * 64)
        server.stop()
        with pytest.raises(UnavailableError, match="file store is unavailable"):
            services.files.get(digest)


@pytest.mark.parametrize("spell", [str, lambda folder: folder.as_uri()])
def test_a_folder_is_named_by_its_path_or_its_url(tmp_path, spell):
    folder = tmp_path / "stored files"
    with closing(wire(tmp_path, storage_url=spell(folder))) as services:
        assert (folder / services.files.put(b"model")).read_bytes() == b"model"


def test_an_unknown_kind_of_storage_is_refused(tmp_path):
    with pytest.raises(InputError, match="PTS_STORAGE_URL must be"):
        wire(tmp_path, storage_url="ftp://127.0.0.1/files")
