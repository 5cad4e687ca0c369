"""The kernels' vector code compiles for Arm's NEON, whatever processor runs the tests."""

import json

from processes import run_python

_CODE = """
    import json, os, re, tempfile
    cache = tempfile.TemporaryDirectory()
    # A kernel that comes from the cache no longer has its intermediate code.
    os.environ.update(NUMBA_CACHE_DIR=cache.name)
    import llvmlite.binding as llvm, numpy as np, napari_reacdiff as rd
    from numba.core import event
    image = np.random.default_rng(0).random((32, 32), np.float32)
    with event.install_recorder("numba:compile") as recorded:
        for function in (rd.perona_malik, rd.susan, rd.lic_smooth, rd.brusselator):
            function(image)
        # With more workers, another process would compile the network.
        rd.deconvolve(image, fwhm=2, workers=1)
        rd.deconvolve(image, image[:5, :5], method="richardson_lucy")
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    triple = "arm64-apple-macosx"
    machine = llvm.Target.from_triple(triple).create_target_machine("apple-m1")
    found = {}
    for kernel in {each.data["dispatcher"] for _, each in recorded.buffer}:
        if kernel.__name__ in WANTED:
            text = next(iter(kernel.inspect_llvm().values()))
            # Only the switch that flushes subnormal numbers is written for one processor.
            text = re.sub(r'(?m)^target .*$|"target-[a-z]+"="[^"]*"', "", text)
            module = llvm.parse_assembly(text.replace("llvm.x86.sse.", "outside."))
            module.triple = triple
            assembly = machine.emit_assembly(module)
            # On Windows llvmlite asks for ELF, which has another syntax.
            found[kernel.__name__] = len(re.findall(r"fml[as](\\s+v\\d+)?\\.4s", assembly))
    print(json.dumps(found))
"""
WANTED = {"diffuse", "susan", "integrate", "take_steps", "convolve", "slide", "advance", "mix"}


def test_the_hot_kernels_use_fused_vector_instructions():
    found = json.loads(run_python(_CODE.replace("WANTED", repr(WANTED))))
    assert found.keys() == WANTED
    assert min(found.values()) >= 4
