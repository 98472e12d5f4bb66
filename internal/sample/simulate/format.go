package simulate

import (
	"encoding/binary"
	"math/bits"
	"strconv"
	"time"
)

// This file spells ids, times and numbers by hand. A load test shares its cores with the
// server, so what the generator spends is taken from the result.

// hexDigits returns eight hex digits, packed to be stored little-endian.
func hexDigits(n uint32) uint64 {
	// Give each nibble a byte, then add '0' to all and the gap up to 'a' to those over 9.
	v := uint64(n)
	v = (v | v<<16) & 0x0000ffff0000ffff
	v = (v | v<<8) & 0x00ff00ff00ff00ff
	v = (v | v<<4) & 0x0f0f0f0f0f0f0f0f
	letters := (v + 0x0606060606060606) >> 4 & 0x0101010101010101
	return bits.ReverseBytes64(v + 0x3030303030303030 + letters*('a'-'9'-1))
}

// appendUUID appends a version-4 UUID made of the given random bits.
func appendUUID(buf []byte, high, low uint64) []byte {
	high = high&^0xf000 | 0x4000
	low = low>>2 | 1<<63
	second, third := hexDigits(uint32(high)), hexDigits(uint32(low>>32))
	buf = append(buf, "00000000-0000-0000-0000-000000000000"...)
	id := (*[36]byte)(buf[len(buf)-36:])
	binary.LittleEndian.PutUint64(id[0:], hexDigits(uint32(high>>32)))
	binary.LittleEndian.PutUint32(id[9:], uint32(second))
	binary.LittleEndian.PutUint32(id[14:], uint32(second>>32))
	binary.LittleEndian.PutUint32(id[19:], uint32(third))
	binary.LittleEndian.PutUint32(id[24:], uint32(third>>32))
	binary.LittleEndian.PutUint64(id[28:], hexDigits(uint32(low)))
	return buf
}

// dateCache remembers the text of the last date it wrote.
type dateCache struct {
	text [len(time.DateOnly)]byte
	day  int32 // since 1970, counted from 1 so that the zero value matches none
}

// appendTime appends a time in UTC, and the quote that closes it.
func (c *dateCache) appendTime(buf []byte, unixMilli int64) []byte {
	const millisPerDay = 24 * 60 * 60 * 1000
	if day := int32(unixMilli/millisPerDay) + 1; day != c.day {
		c.day = day
		time.UnixMilli(unixMilli).UTC().AppendFormat(c.text[:0], time.DateOnly)
	}
	millis := uint32(unixMilli % millisPerDay)
	h := millis / 3_600_000
	m := millis / 60_000 % 60
	s := millis / 1000 % 60
	ms := millis % 1000
	return append(append(buf, c.text[:]...), 'T', digit(h/10), digit(h), ':', digit(m/10), digit(m), ':',
		digit(s/10), digit(s), '.', digit(ms/100), digit(ms/10), digit(ms), 'Z', '"')
}

func digit(n uint32) byte { return '0' + byte(n%10) }

func appendCount(buf []byte, n int64) []byte {
	if n < 10 {
		return append(buf, '0'+byte(n))
	}
	return strconv.AppendInt(buf, n, 10)
}

func appendSeconds(buf []byte, millis int64) []byte {
	ms := uint32(millis % 1000)
	return append(appendCount(buf, millis/1000), '.', digit(ms/100), digit(ms/10), digit(ms))
}

func appendDollars(buf []byte, nano int64) []byte {
	buf = appendCount(buf, nano/1e9)
	// A leading 1 keeps the fraction's zeros, and then becomes the point.
	point := len(buf)
	buf = appendCount(buf, 1e9+nano%1e9)
	buf[point] = '.'
	return buf
}
