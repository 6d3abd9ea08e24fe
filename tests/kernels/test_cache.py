from dmcl.kernels.cache import kernel_sources


def test_the_cache_follows_a_kernel_in_any_folder_and_all_that_it_imports(tmp_path):
    files = {
        "anywhere/new/hot.py": "from dmcl.kernels.jit import kernel\nfrom dmcl.near import (\n    first,\n)",
        "near/first.py": "from dmcl.far import LIMIT",
        "far.py": "LIMIT = 3",
        "user.py": "from dmcl.anywhere.new.hot import work",
    }
    for name, text in files.items():
        (tmp_path / "dmcl" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "dmcl" / name).write_text(text)
    del files["user.py"]
    assert sorted(kernel_sources(tmp_path / "dmcl")) == sorted(text.encode() for text in files.values())
