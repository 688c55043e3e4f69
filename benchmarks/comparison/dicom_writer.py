"""Write arrays as DICOM series, after the habits of Siemens, GE and Philips."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from nibabel.affines import voxel_sizes
from pydicom import uid
from pydicom.dataset import Dataset, FileMetaDataset

#: Each sequence has its echo times under "TE", and DICOM's keywords for the rest.
DUAL = {"TE": (20, 100), "RepetitionTime": 3000, "SeriesDescription": "pd+t2_tse_tra"}
T2 = {"TE": (100,), "RepetitionTime": 4000}
PD = {"TE": (15,), "RepetitionTime": 4000}
T1 = {"TE": (12,), "RepetitionTime": 550}
FLAIR = {"TE": (120,), "RepetitionTime": 9000, "InversionTime": 2500, "ScanningSequence": "SE\\IR"}
DIFFUSION = {"TE": (90,), "RepetitionTime": 6000, "ScanningSequence": "EP"}

_MAKERS = {
    "siemens": {"Manufacturer": "SIEMENS", "ImageType": "ORIGINAL\\PRIMARY\\M\\ND"},
    "old siemens": {
        "Manufacturer": "SIEMENS",
        "ImageType": "ORIGINAL\\PRIMARY\\M\\ND",
        "SoftwareVersions": "syngo MR 2004A 4VA25A",
    },
    "ge": {"Manufacturer": "GE MEDICAL SYSTEMS", "ImageType": "ORIGINAL\\PRIMARY\\OTHER"},
    "philips": {
        "Manufacturer": "Philips Medical Systems",
        "ImageType": "ORIGINAL\\PRIMARY\\M_SE\\M\\SE",
    },
}
MAKERS = tuple(_MAKERS)


def made_up(*parts):
    """A UID that depends on nothing but these values."""
    return uid.generate_uid(entropy_srcs=[repr(parts)])


@dataclass(frozen=True)
class Study:
    """A made-up patient on a day. ``tags`` go into each file."""

    patient_id: str = "MRN4711"
    name: str = "Quillfeather^Ottoline"
    born: str = "19610317"
    day: str = "20040923"
    sex: str = "F"
    tags: dict = field(default_factory=dict)

    def on(self, day):
        return replace(self, day=day)


def _dataset(tags):
    dataset = Dataset()
    for keyword, value in tags.items():
        if value is not None:
            setattr(dataset, keyword, value)
    return dataset


def _numbers(values):
    return [f"{value:.6f}" for value in values]


def _geometry(affine, index):
    lps = np.diag([-1, -1, 1, 1]) @ affine
    size = voxel_sizes(affine)
    return {
        "ImagePositionPatient": _numbers(lps[:3, 3] + index * lps[:3, 2]),
        "ImageOrientationPatient": _numbers((lps[:3, :2] / size[:2]).T.ravel()),
        "PixelSpacing": _numbers(size[1::-1]),
        "SliceThickness": f"{size[2]:.4f}",
        "SpacingBetweenSlices": f"{size[2]:.4f}",
    }


def _common(study, number, sequence, maker, shape):
    whose = study.patient_id, study.name, study.born, study.day
    return {
        "SpecificCharacterSet": "ISO_IR 192",
        "SOPClassUID": uid.MRImageStorage,
        "Modality": "MR",
        "PatientID": study.patient_id,
        "PatientName": study.name,
        "PatientBirthDate": study.born,
        "PatientSex": study.sex,
        **dict.fromkeys(("StudyDate", "SeriesDate", "AcquisitionDate"), study.day),
        "StudyTime": "101500",
        "AcquisitionTime": f"11{number % 60:02d}00",
        "StudyInstanceUID": made_up(whose),
        "SeriesInstanceUID": made_up(whose, number),
        "SeriesNumber": number,
        "BodyPartExamined": "HEAD",
        "PatientPosition": "HFS",
        "MagneticFieldStrength": 1.5,
        "DeviceSerialNumber": "77123",
        "ScanningSequence": "SE",
        "SequenceVariant": "SK",
        "MRAcquisitionType": "2D",
        "FlipAngle": 90,
        "Rows": shape[1],
        "Columns": shape[0],
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 16,
        "BitsStored": 16,
        "HighBit": 15,
        "PixelRepresentation": int(maker == "ge"),
        **_MAKERS[maker],
        **study.tags,
        **{keyword: value for keyword, value in sequence.items() if keyword != "TE"},
    }


def _with_meta(dataset, pixels):
    dataset.PixelData = np.ascontiguousarray(pixels).astype("<i2").tobytes()
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    return dataset


def classic(volumes, affine, sequence=DUAL, study=None, number=2, maker="siemens"):
    """Yield a dataset for each slice of each echo. ``volumes`` are (i, j, k) in whole numbers.

    Siemens counts the images of one echo and then of the next, and an old release counts the echoes
    from 0. GE takes the echoes in turns, from the top, in two interleaved acquisitions. Philips
    takes them in turns and stores a scale factor.
    """
    common = _common(study or Study(), number, sequence, maker, volumes[0].shape)
    slices, echoes = volumes[0].shape[2], len(sequence["TE"])
    for echo, (volume, time) in enumerate(zip(volumes, sequence["TE"], strict=False)):
        for index in range(slices):
            place = slices - 1 - index if maker == "ge" else index
            instance = echo * slices + place if "siemens" in maker else place * echoes + echo
            own = {
                "SOPInstanceUID": made_up(common["SeriesInstanceUID"], echo, index),
                "InstanceNumber": instance + 1,
                "AcquisitionNumber": 1 + (maker == "ge") * (index % 2),
                "EchoNumbers": echo + (maker != "old siemens"),
                "EchoTime": time,
            }
            dataset = _dataset(own | _geometry(affine, index) | common)
            pixels = volume[:, :, index].T
            if maker == "philips":
                dataset.RescaleSlope, dataset.RescaleIntercept, pixels = 0.5, 0, 2 * pixels
                private = dataset.private_block(0x2005, "Philips MR Imaging DD 001", create=True)
                private.add_new(0x0E, "FL", 2.0)
            yield _with_meta(dataset, pixels)


def enhanced(volumes, affine, sequence=DUAL, study=None, number=2, maker="philips"):
    """Yield one multi-frame dataset with all slices of all echoes."""
    common = _common(study or Study(), number, sequence, maker, volumes[0].shape)
    timing = _dataset({key: common.pop(key) for key in ("RepetitionTime", "FlipAngle")})
    del common["ScanningSequence"], common["SequenceVariant"]
    frames, pixels = [], []
    for index in range(volumes[0].shape[2]):
        for echo, (volume, time) in enumerate(zip(volumes, sequence["TE"], strict=False)):
            place = _geometry(affine, index)
            groups = {
                "MREcho": {"EffectiveEchoTime": float(time)},
                "MRImageFrameType": {
                    "FrameType": "ORIGINAL\\PRIMARY\\T2\\NONE",
                    "ComplexImageComponent": "MAGNITUDE",
                },
                "FrameContent": {
                    "StackID": "1",
                    "InStackPositionNumber": index + 1,
                    "DimensionIndexValues": [1, index + 1, echo + 1],
                },
                "PlanePosition": {"ImagePositionPatient": place.pop("ImagePositionPatient")},
                "PlaneOrientation": {
                    "ImageOrientationPatient": place.pop("ImageOrientationPatient")
                },
                "PixelMeasures": place,
            }
            frames.append(_dataset({f"{k}Sequence": [_dataset(v)] for k, v in groups.items()}))
            pixels.append(volume[:, :, index].T)
    pointers = (0x00209056, 0x00209057, 0x00189082)
    own = {
        "SOPClassUID": uid.EnhancedMRImageStorage,
        "SOPInstanceUID": made_up(common["SeriesInstanceUID"]),
        "InstanceNumber": 1,
        "ImageType": "ORIGINAL\\PRIMARY\\T2\\NONE",
        "EchoPulseSequence": "SPIN",
        "EchoPlanarPulseSequence": "NO",
        "NumberOfFrames": len(frames),
        "DimensionIndexSequence": [_dataset({"DimensionIndexPointer": p}) for p in pointers],
        "SharedFunctionalGroupsSequence": [
            _dataset({"MRTimingAndRelatedParametersSequence": [timing]})
        ],
        "PerFrameFunctionalGroupsSequence": frames,
    }
    yield _with_meta(_dataset(common | own), np.array(pixels))


def write(folder, datasets, prefix="IM"):
    """Save datasets in a folder, under names without an extension. Return their paths."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    paths = []
    for count, dataset in enumerate(datasets):
        paths.append(Path(folder, f"{prefix}{count:04d}"))
        dataset.save_as(paths[-1], enforce_file_format=True)
    return paths
