"""Channels help each other, and neither lose a rare object nor leak."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import noisy, psnr, rng, with_holes

import napari_reacdiff as rd
from benchmarks import spectra
from napari_reacdiff._catalog.job import prepare
from napari_reacdiff._engine.thread_pool import ThreadPool
from napari_reacdiff._filters.denoising import channels


def together(image, **options):
    return rd.denoise(image, channel_axis=0, **options)


@pytest.mark.parametrize("simulate", [spectra.decays, spectra.spectra])
def test_related_channels_gain_far_more_than_alone(simulate):
    image, truth = simulate(rng(), 128)
    result = together(image)
    assert psnr(result, truth) > psnr(rd.denoise(image), truth) + 4
    assert_allclose(result.sum(axis=(1, 2)), image.sum(axis=(1, 2)), rtol=0.01)


def test_a_diffusion_series_loses_its_noise_and_its_floor():
    image, truth = spectra.diffusion(rng())
    error = together(image, rician=True) - truth
    assert error.std() < 0.33
    assert abs(error[truth < 4].mean()) < 0.1


@pytest.mark.parametrize("simulate", [spectra.decays, spectra.spectra])
def test_a_rare_object_that_the_sample_missed_keeps_its_line(simulate):
    image = simulate(rng(), 128)[0]
    line, core = spectra.rare_line(image.shape, 15)
    job, photons = prepare("denoise", image, {}, channel_axis=0), rng(1).poisson(line)
    assert job.settings.denoiser.bases[0].truncation
    before, after = (
        job.settings.denoiser.whole(ThreadPool(), x[:, None].astype("f4"))[0]
        for x in (image, image + photons)
    )
    assert (after - before)[:, 0][core].sum() > 0.8 * photons[core].sum()


@pytest.mark.parametrize("channels", [2, 12])
def test_unrelated_stains_do_not_leak(channels):
    image, truth = spectra.stains(rng(), 128, channels)
    assert_allclose(
        together(image), [rd.denoise(each, model="unet3-white") for each in image], atol=1.0
    )
    assert psnr(together(image), truth) > psnr(rd.denoise(image), truth) - 0.05


def test_copies_and_empty_channels_do_no_harm():
    (image,), (truth,) = spectra.stains(rng(), 128, 1)
    result = together(np.stack([*[image] * 9, 0 * image]))
    assert psnr(result[3], truth) > psnr(rd.denoise(image), truth) - 1
    assert not result[9].any()


def test_groups_give_the_same_pixels_in_memory_on_dask_and_in_a_region(monkeypatch):
    monkeypatch.setattr(channels, "_LARGEST_GROUP", 16)
    image = with_holes(spectra.spectra(rng(), 64, 40)[0])
    whole, lazy = together(image, workers=1), together(da.from_array(image, (7, 64, 64)))
    assert lazy.numblocks == (3, 1, 1)
    assert_array_equal(np.isfinite(whole), np.isfinite(image))
    assert_array_equal(together(image, workers=3), whole)
    assert_allclose(lazy.compute(), whole, atol=1e-4)
    region = np.s_[:, 9:20, 30:41]
    job = prepare("denoise", image, {}, channel_axis=0)
    assert_allclose(job.run_region(region, ThreadPool()), whole[region], atol=1e-4)


def test_tiles_of_many_channels_leave_no_seam():
    image = np.tile(spectra.spectra(rng(), 96, 16)[0], (1, 1, 8))
    lazy = together(da.from_array(image, (16, 96, 384)))
    assert lazy.numblocks[2] == 2
    assert_allclose(lazy.compute(), together(image), atol=0.02)


@pytest.mark.parametrize("options", [{"axes": (1, 2, 3)}, {"time_axis": 1}])
def test_volumes_and_movies_of_many_channels(options):
    truth = np.repeat(spectra.spectra(rng(), 64, 16)[1][:, None], 8, 1)
    image = rng().poisson(truth)
    assert psnr(together(image, **options), truth) > psnr(together(image), truth) + 1


def test_a_cube_of_a_thousand_channels():
    wavelength = np.linspace(0, 1, 1000)[:, None, None]
    source = spectra.stains(rng(), 32, 1)[1] / 10
    truth = source * (1 + wavelength + 3 * np.exp(-np.square((wavelength - 0.3) / 0.003)))
    error = together(noisy(truth, 1), variance=np.ones((1000, 1, 1))) - truth
    assert error.std() < 0.15
    assert error[298:302].std() < 0.4
