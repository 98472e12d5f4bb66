package capped_test

import (
	"math/big"
	"testing"

	"pgregory.net/rapid"

	"sluice/internal/lib/capped"
)

func TestResultsAreExactOrTheGreatest(t *testing.T) {
	held := func(exact *big.Int) uint64 {
		if exact.IsUint64() {
			return exact.Uint64()
		}
		return capped.Max
	}
	rapid.Check(t, func(t *rapid.T) {
		a, b := rapid.Uint64().Draw(t, "a"), rapid.Uint64().Draw(t, "b")
		bigA, bigB := new(big.Int).SetUint64(a), new(big.Int).SetUint64(b)
		if got, want := capped.Add(a, b), held(new(big.Int).Add(bigA, bigB)); got != want {
			t.Errorf("%d + %d: got %d, want %d", a, b, got, want)
		}
		if got, want := capped.Mul(a, b), held(new(big.Int).Mul(bigA, bigB)); got != want {
			t.Errorf("%d * %d: got %d, want %d", a, b, got, want)
		}
	})
}
