// Package capped is the arithmetic of figures, in Go and in ClickHouse. A result
// that 64 bits cannot hold stays at Max, where plain arithmetic would wrap to a
// small number. A capped sum is the same in any order and any grouping, so sums
// of capped sums are right too.
package capped

import (
	"fmt"
	"math"
	"math/bits"
)

// Max is the greatest figure. As a cost it is about 18.4 billion dollars.
const Max = math.MaxUint64

// Add returns a + b, or Max.
func Add[N ~uint64](a, b N) N {
	sum, carry := bits.Add64(uint64(a), uint64(b), 0)
	return N(sum | -carry) // -1 has every bit set
}

// Mul returns a * b, or Max.
func Mul[N ~uint64](a, b N) N {
	high, low := bits.Mul64(uint64(a), uint64(b))
	if high != 0 {
		return Max
	}
	return N(low)
}

// SumSQL is ClickHouse's sum of a UInt64 column, or Max.
func SumSQL(column string) string {
	return fmt.Sprintf("toUInt64(least(sum(toUInt128(%s)), %d))", column, uint64(Max))
}
