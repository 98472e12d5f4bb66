package rollup

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
)

// Users is a set of members' numbers. It unites its parts only when it is
// counted, since most entries of a ranking never reach the page.
type Users struct {
	listed  []uint32 // may repeat
	bitmaps [][]byte // as they are stored
}

func (u *Users) reset() {
	u.listed = u.listed[:0]
	u.bitmaps = u.bitmaps[:0]
}

func (u *Users) add(user uint32) {
	if n := len(u.listed); n == 0 || u.listed[n-1] != user {
		u.listed = append(u.listed, user)
	}
}

func (u *Users) addPacked(packed []byte) {
	u.listed = slices.Grow(u.listed, len(packed)/4)
	for ; len(packed) >= 4; packed = packed[4:] {
		u.add(binary.LittleEndian.Uint32(packed))
	}
}

func (u *Users) addAll(other *Users) {
	u.listed = append(u.listed, other.listed...)
	u.bitmaps = append(u.bitmaps, other.bitmaps...)
}

func (u *Users) addStored(r *reader) {
	n := r.number()
	switch {
	case n%2 == 1:
		u.add(uint32(n / 2))
	case n > 0:
		u.bitmaps = append(u.bitmaps, r.bytes(n/2))
	}
}

func (u *Users) atMostOne() bool { return len(u.bitmaps) == 0 && len(u.listed) <= 1 }

func (u *Users) union() (*roaring.Bitmap, error) {
	parts := make([]*roaring.Bitmap, 0, len(u.bitmaps)+1)
	if len(u.listed) > 0 {
		slices.Sort(u.listed) // a bitmap is slow to insert in the middle
		parts = append(parts, roaring.BitmapOf(u.listed...))
	}
	for _, stored := range u.bitmaps {
		b := roaring.New()
		if _, err := b.FromBuffer(stored); err != nil {
			return nil, fmt.Errorf("%w: %w", errDamaged, err)
		}
		parts = append(parts, b)
	}
	if len(parts) == 1 {
		return parts[0], nil
	}
	return roaring.FastOr(parts...), nil
}

// Count is the number of distinct users.
func (u *Users) Count() (uint64, error) {
	if u.atMostOne() {
		return uint64(len(u.listed)), nil
	}
	all, err := u.union()
	if err != nil {
		return 0, err
	}
	return all.GetCardinality(), nil
}

func (u *Users) encode(buf []byte) ([]byte, error) {
	if u.atMostOne() {
		if len(u.listed) == 0 {
			return append(buf, 0), nil
		}
		return binary.AppendUvarint(buf, 2*uint64(u.listed[0])+1), nil
	}
	all, err := u.union()
	if err != nil {
		return nil, err
	}
	all.RunOptimize()
	stored, err := all.ToBytes()
	buf = binary.AppendUvarint(buf, 2*uint64(len(stored)))
	return append(buf, stored...), err
}
