"""Write small CZI, ND2 and LIF files, each from an array of (scenes, times, 2 channels, y, x).

The scenes are named A and B, the channels DAPI and GFP. A pixel is 0.5 µm, and a time step 2 s.
"""

import struct
from pathlib import Path

import numpy as np

SCENES, CHANNELS = "AB", ("DAPI", "GFP")


def save_czi(name, scenes):
    from pylibCZIrw import czi

    with czi.create_czi(str(name)) as file:
        for scene, time, channel in np.ndindex(scenes.shape[:3]):
            plane = {"T": time, "C": channel, "Z": 0}
            file.write(scenes[scene, time, channel], (100 * scene, 0), plane, scene=scene)
        # The writer has no argument for scenes or times, so this name reserves room for them.
        names = dict(enumerate(CHANNELS))
        file.write_metadata("#" * 400, channel_names=names, scale_x=5e-7, scale_y=5e-7)
    named = "".join(f'<Scene Index="{n}" Name="{s}"/>' for n, s in enumerate(SCENES))
    step = "<T><Positions><Interval><Increment>2</Increment></Interval></Positions></T>"
    more = f"<S><Scenes>{named}</Scenes></S>{step}".encode()
    content = Path(name).read_bytes().replace(b"#" * len(more), b"", 1)
    Path(name).write_bytes(content.replace(b"<Dimensions>", b"<Dimensions>" + more, 1))


def _variant(name, value):
    """One entry of ND2's binary metadata. A list is a level whose entries have no names."""
    label = (name + "\0").encode("utf-16-le")
    if isinstance(value, dict | list):
        pairs = value.items() if isinstance(value, dict) else [("", each) for each in value]
        body = b"".join(_variant(*pair) for pair in pairs)
        size = struct.pack("<IQ", len(value), 14 + len(label) + len(body))
        return bytes([11, len(label) // 2]) + label + size + body + bytes(8 * len(value))
    if isinstance(value, str):
        code, body = 8, (value + "\0").encode("utf-16-le")
    else:
        code, letter = {bool: (1, "?"), int: (3, "<I"), float: (6, "<d")}[type(value)]
        body = struct.pack(letter, value)
    return bytes([code, len(label) // 2]) + label + body


def save_nd2(name, scenes):
    count, times, _, height, width = scenes.shape
    sizes = {"uiWidth": width, "uiWidthBytes": 4 * width, "uiHeight": height, "uiComp": 2}
    sizes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 16, "uiSequenceCount": count * times}
    points = {"Points": [{"dPosName": scene} for scene in SCENES[:count]]}
    loop = {"uiCount": times, "dStart": 0.0, "dPeriod": 2000.0, "dDuration": 0.0}
    inner = [{"eType": 2, "uLoopPars": points}]
    planes = {
        f"a{n}": {"sDescription": c, "uiCompCount": 1, "pFluorescentProbe": {"m_sName": c}}
        for n, c in enumerate(CHANNELS)
    }
    picture = {"bCalibrated": True, "dCalibration": 0.5}
    picture["sPicturePlanes"] = {
        "uiCount": 2,
        "sPlaneNew": planes,
        "sSampleSetting": {"a0": {"a": 0}},
    }
    chunks = {
        "ND2 FILE SIGNATURE CHUNK NAME01!": b"Ver3.0".ljust(64, b"\0"),
        "ImageAttributesLV!": _variant("SLxImageAttributes", sizes),
        "ImageMetadataLV!": _variant(
            "SLxExperiment", {"eType": 1, "uLoopPars": loop, "ppNextLevelEx": inner}
        ),
        "ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", picture),
        "ImageTextInfoLV!": _variant("SLxImageTextInfo", {"TextInfoItem_0": ""}),
    }
    for number, (time, scene) in enumerate(np.ndindex(times, count)):
        chunks[f"ImageDataSeq|{number}!"] = (
            bytes(8) + np.moveaxis(scenes[scene, time], 0, -1).tobytes()
        )
    content, table, end = b"", b"", b"ND2 CHUNK MAP SIGNATURE 0000001!"

    def chunk(label, body):
        label = label.encode().ljust(4072 if label.startswith("ImageData") else 0, b"\0")
        return struct.pack("<IIQ", 0x0ABECEDA, len(label), len(body)) + label + body

    for label, body in chunks.items():
        table += label.encode() + struct.pack("<QQ", len(content), len(body))
        content += chunk(label, body)
    table += end + struct.pack("<Q", len(content))
    Path(name).write_bytes(content + chunk("ND2 FILEMAP SIGNATURE NAME 0001!", table))


def save_lif(name, scenes):
    _, times, _, height, width = scenes.shape
    plane, elements, blocks = 2 * height * width, "", b""
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" Min="0" Max="1" Unit="" '
        f'NameOfMeasuredQuantity="" LUTName="Gray" IsLUTInverted="0" BytesInc="{n * plane}" '
        f'BitInc="0"><ChannelProperty><Key>DyeName</Key><Value>{dye}</Value></ChannelProperty>'
        "</ChannelDescription>"
        for n, dye in enumerate(CHANNELS)
    )
    axes = "".join(
        f'<DimensionDescription DimID="{code}" NumberOfElements="{count}" Origin="0" Unit="{unit}" '
        f'Length="{step * (count - 1)}" BytesInc="{stride}" BitInc="0"/>'
        for code, count, step, unit, stride in [
            (1, width, 5e-7, "m", 2),
            (2, height, 5e-7, "m", 2 * width),
            (4, times, 2, "s", 2 * plane),
        ]
    )
    for label, scene in zip(SCENES, scenes, strict=False):
        elements += (
            f'<Element Name="{label}" UniqueID="{label}"><Data><Image><ImageDescription><Channels>'
            f"{channels}</Channels><Dimensions>{axes}</Dimensions></ImageDescription></Image></Data>"
            f'<Memory Size="{scene.nbytes}" MemoryBlockID="{label}"/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 0x70, 16, 0x2A, scene.nbytes, 0x2A, 1)
        blocks += label.encode("utf-16-le") + scene.tobytes()
    xml = f'<Element Name="a"><Children>{elements}</Children></Element>'
    xml = f'<LMSDataContainerHeader Version="2">{xml}</LMSDataContainerHeader>'
    start = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml))
    Path(name).write_bytes(start + xml.encode("utf-16-le") + blocks)


def save(name, scenes):
    {".czi": save_czi, ".nd2": save_nd2, ".lif": save_lif}[Path(name).suffix](name, scenes)
