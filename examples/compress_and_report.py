"""Compress a scene in both modes, and see what each did to the noisiest bands."""

import hsicompress

hsicompress.simulate("scene.hdr", lines=64, overwrite=True)

for mode in ("band", "spectral"):
    report = hsicompress.compress("scene.hdr", f"{mode}.h5", mode=mode, overwrite=True)
    print(f"{mode} mode: ratio {report.attrs['ratio']:.1f}")
    table = report.to_dataframe().nsmallest(3, "snr")
    print(table[["wavelength", "snr", "mse_over_noise", "predicted_error"]].round(2))
