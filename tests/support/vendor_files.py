"""The least that the makers' formats need, so that their real libraries read it."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np


def write_lif(path, pixels, axes, lengths, colours=("Green", "Red", "Blue")):
    """`pixels` are in stored order. `lengths` run from the first sample to the last."""
    strides = dict(zip(axes, pixels.strides, strict=True))
    sizes = dict(zip(axes, pixels.shape, strict=True))
    inner = "S" if "S" in axes else "C"
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="{(3 - n) * (inner == "S")}" '
        f'Resolution="{8 * pixels.itemsize}" LUTName="{colours[n]}" NameOfMeasuredQuantity="" '
        f'Min="0" Max="255" Unit="" IsLUTInverted="0" BytesInc="{n * strides.get(inner, 0)}" '
        'BitInc="0"/>'
        for n in range(sizes.get(inner, 1))
    )
    dimensions = "".join(
        f'<DimensionDescription DimID="{" XYZT     M".index(a)}" NumberOfElements="{sizes[a]}" '
        f'Origin="0" Length="{lengths.get(a, 0)}" Unit="{"s" if a == "T" else "m"}" BitInc="0" '
        f'BytesInc="{strides[a]}"/>'
        for a in reversed(axes.replace(inner, ""))
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="root"><Data/><Children>'
        f'<Element Name="scan"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
        f"<Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
        f'<Memory Size="{pixels.nbytes}" MemoryBlockID="B"/></Element>'
        "</Children></Element></LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, pixels.nbytes, 0x2A, 1) + b"B\0"
    Path(path).write_bytes(head + block + pixels.tobytes())


def _segment(name, body):
    return struct.pack("<16sqq", name, len(body), len(body)) + body


def write_czi(path, blocks, xml="", compression=0, times=(), part=0):
    """Each block is its pixels, red first, and where it starts along each dimension."""
    body, entries = b"", []
    for pixels, start, *shrink in blocks:
        kind = {(2, 1): 0, (2, 2): 1, (3, 1): 3}[pixels.ndim, pixels.itemsize]
        entry = struct.pack(
            "<2siqiiB5xi", b"DV", kind, 544 + len(body), part, compression, len(shrink), len(start)
        )
        for name, at in start.items():
            size = dict(zip("YX", pixels.shape, strict=False)).get(name, 1)
            covered = size * (shrink[0] if shrink and name in "YX" else 1)
            entry += struct.pack("<4siifi", name.encode(), at, covered, 0, size)
        stored = (pixels[..., ::-1] if pixels.ndim == 3 else pixels).tobytes()
        if compression:
            packed = np.frombuffer(stored, "u1").reshape(-1, 2).T.tobytes()
            stored = b"\3\1\1" + imagecodecs.zstd_encode(packed)
        head = (struct.pack("<iiq", 0, 0, len(stored)) + entry).ljust(256, b"\0")
        body += _segment(b"ZISRAWSUBBLOCK", head + stored)
        entries.append(entry)
    text = f"<ImageDocument><Metadata>{xml}</Metadata></ImageDocument>".encode()
    metadata = _segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(text), 0) + text)
    listing = _segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    places = (544 + len(body) + len(metadata), 544 + len(body))
    body, attached = body + metadata + listing, 0
    if times:
        entry = struct.pack("<2s10xqi16x8s80s", b"A1", 544 + len(body), 0, b"CZTIMS", b"TimeStamps")
        stamps = struct.pack(f"<ii{len(times)}d", 8 + 8 * len(times), len(times), *times)
        head = struct.pack("<i12x128s112x", len(stamps), entry)
        body += _segment(b"ZISRAWATTACH", head + stamps)
        attached = 544 + len(body)
        body += _segment(b"ZISRAWATTDIR", struct.pack("<i252x", 1) + entry)
    header = struct.pack("<ii8x32xiqqiq", 1, 0, 0, *places, 0, attached).ljust(512, b"\0")
    Path(path).write_bytes(_segment(b"ZISRAWFILE", header) + body)


def _variant(name, value):
    label = (name + "\0").encode("utf-16-le") if name else b""
    if isinstance(value, dict | list):
        pairs = value.items() if isinstance(value, dict) else [("", each) for each in value]
        inner = b"".join(_variant(*pair) for pair in pairs)
        kind, size = 11, 14 + len(label) + len(inner)
        stored = struct.pack("<IQ", len(value), size) + inner + bytes(8 * len(value))
    elif isinstance(value, str):
        kind, stored = 8, (value + "\0").encode("utf-16-le")
    else:
        kind, code = {bool: (1, "?"), int: (2, "i"), float: (6, "d")}[type(value)]
        stored = struct.pack("<" + code, value)
    return bytes([kind, len(label) // 2]) + label + stored


def write_nd2(path, pixels, loops, names, recorded=None, dyed=True):
    """`pixels` are (*loops, y, x, channels), and `recorded` of the frames exist."""
    *_, height, width, count = pixels.shape
    frames = pixels.reshape(-1, height, width, count)[:recorded]
    experiment = {}
    for loop, size in reversed(list(zip(loops, pixels.shape, strict=False))):
        points = [
            {"dPosX": 0.0, "dPosY": 0.0, "dPosZ": 0.0, "dPFSOffset": 0.0, "dPosName": f"well {n}"}
            for n in range(size)
        ]
        kind, own = {
            "T": (1, {"dStart": 0.0, "dPeriod": 250.0, "dDuration": 0.0}),
            "P": (2, {"Points": points, "bUseZ": False, "bRelativeXY": False}),
            "Z": (4, {"dZStep": 1.5}),
        }[loop]
        inner = {"ppNextLevelEx": [experiment]} if experiment else {}
        experiment = {"eType": kind, "uLoopPars": {"uiCount": size, **own}, **inner}
    plane = {
        "uiCompCount": count // len(names),
        "uiColor": 255,
        "uiModalityMask": 1,
        "dPinholeDiameter": -1.0,
    }
    plane |= {"pFluorescentProbe": {"m_sName": "dye"}} if dyed else {}
    planes = {f"a{n}": plane | {"sDescription": name} for n, name in enumerate(names)}
    picture = {"bCalibrated": True, "dCalibration": 0.3, "dAspect": 1.0}
    picture["sPicturePlanes"] = {"uiCount": len(names), "uiCompCount": count, "sPlaneNew": planes}
    attributes = {"uiWidth": width, "uiWidthBytes": 2 * width * count, "uiHeight": height}
    attributes |= {"uiComp": count, "uiBpcInMemory": 16, "uiBpcSignificant": 16, "eCompression": 2}
    attributes |= {"uiSequenceCount": len(frames), "ePixelType": 1, "uiVirtualComponents": count}
    chunks = {
        b"ImageAttributesLV!": _variant("SLxImageAttributes", attributes),
        b"ImageMetadataLV!": _variant("SLxExperiment", experiment),
        b"ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", picture),
        **{b"ImageDataSeq|%d!" % n: bytes(8) + frame.tobytes() for n, frame in enumerate(frames)},
    }

    def chunk(name, stored, room=4072):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(stored)) + name.ljust(room, b"\0") + stored

    body, listing = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, stored in chunks.items():
        listing += name + struct.pack("<QQ", len(body), len(stored))
        body += chunk(name, stored)
    listing += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(body))
    Path(path).write_bytes(body + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", listing, 32))
