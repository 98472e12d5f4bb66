package warehouse

import (
	"encoding/hex"
	"reflect"
	"testing"
)

// The values are as the release wrote them. They may wait in changes during an upgrade.
func TestStoredMarksKeepTheirBytes(t *testing.T) {
	const slice, insertedAt = 1_772_495_700, 1_772_496_001
	frozen := []string{
		"018124a669010000005423a6690300000004000000010000008024a6690300000005000000",
		"0200000000010000005423a66903000000efbeedfe",
		"0300000000010000005423a6690300000004000000",
		"040000000001000000225000000300000004000000",
	}
	want := Changes{
		Marks:      []Mark{{Org: 1, Slice: slice, Project: 3, User: 4}, {Org: 1, Slice: slice + 300, Project: 3, User: 5}},
		InsertedAt: []uint32{insertedAt},
		Reports: ReportChanges{
			Calls:    []CallMark{{Org: 1, Slice: slice, Project: 3, Fingerprint: 0xfeedbeef}},
			Readings: []ReadingMark{{Org: 1, Slice: slice, Project: 3, User: 4}},
			Days:     []DayMark{{Org: 1, Day: 20514, Project: 3, User: 4}},
		},
	}

	var decoded Changes
	var column Column
	for _, text := range frozen {
		value, err := hex.DecodeString(text)
		if err != nil {
			t.Fatal(err)
		}
		if err := decoded.decodeMarks(value); err != nil {
			t.Fatal(err)
		}
		column.Bytes(value)
	}
	decoded.isAltered = nil
	if !reflect.DeepEqual(decoded, want) {
		t.Errorf("decoded %+v\nwant    %+v", decoded, want)
	}

	b := newChangeBlock()
	addMarks(b, sliceFormat, insertedAt, want.Marks)
	b.addReports(want.Reports)
	if string(b.marks.buf) != string(column.buf) {
		t.Errorf("encoded %x\nwant    %x", b.marks.buf, column.buf)
	}
}

func TestCutOrNewerMarksAreRefused(t *testing.T) {
	whole := appendMarks(nil, sliceFormat, 0, []Mark{{Org: 1}})
	for _, value := range [][]byte{nil, whole[:len(whole)-1], appendMarks(nil, dayFormat+1, 0, []Mark{{Org: 1}})} {
		if new(Changes).decodeMarks(value) == nil {
			t.Errorf("%x was taken", value)
		}
	}
}
