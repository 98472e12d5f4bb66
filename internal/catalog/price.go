package catalog

import (
	"fmt"
	"math/bits"
	"strings"

	"sluice/internal/event"
	"sluice/internal/lib/capped"
)

// Rate is the price of a million tokens, in billionths of a US dollar. In JSON it is dollars.
type Rate uint64

// Dollar is the Rate of one US dollar for a million tokens.
const Dollar Rate = 1e9

// String writes dollars, without passing through a float.
func (r Rate) String() string {
	text := fmt.Sprintf("%d.%09d", uint64(r/Dollar), uint64(r%Dollar))
	return strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
}

// MarshalJSON writes dollars.
func (r Rate) MarshalJSON() ([]byte, error) { return []byte(r.String()), nil }

// ModelPrice is what an organization pays for one model.
type ModelPrice struct {
	ID    string `json:"id"`
	Model string `json:"model"`
	// Input is for the input tokens that were not cached.
	Input  Rate `json:"inputUsdPerMillion"`
	Cached Rate `json:"cachedInputUsdPerMillion"`
	Output Rate `json:"outputUsdPerMillion"`
}

// FoldModel is the spelling in which models' names are compared.
func FoldModel(model string) string { return strings.ToLower(model) }

// WithPrices returns a catalog of the same tools that has these prices, and no others.
func (c *Catalog) WithPrices(prices []ModelPrice) *Catalog {
	priced := *c
	priced.prices = make(map[string]ModelPrice, len(prices))
	for _, p := range prices {
		priced.prices[FoldModel(p.Model)] = p
	}
	return &priced
}

// Price returns what one request costs at the organization's own price for its
// model, in billionths of a US dollar. input includes cached.
//
// The cost is exact until it is rounded, once, to the nearest billionth. Only a rate
// with more than three decimals leaves anything to round. So price each request or
// reading by itself and add up the costs: no grouping or order changes that sum.
//
// The tokens stay unpriced, with 0 and false, if the model has no price, if more
// are cached than were put in, or if the cost is more than an event may report.
func (c *Catalog) Price(model string, input, cached, output uint64) (costNanos uint64, ok bool) {
	costNanos, ok = c.PriceSum(model, input, cached, output)
	if costNanos > event.MaxCost {
		return 0, false
	}
	return costNanos, ok
}

// PriceSum is Price for the tokens of many requests together, which may cost more
// than one event may report. The cost stops at capped.Max.
func (c *Catalog) PriceSum(model string, input, cached, output uint64) (costNanos uint64, ok bool) {
	if len(c.prices) == 0 || cached > input {
		return 0, false
	}
	p, ok := c.prices[FoldModel(model)]
	if !ok {
		return 0, false
	}
	// The cost is the sum of tokens times rate, divided by a million. The products can
	// pass 64 bits, so they are summed in 128, starting from the half that rounds the result.
	const million = 1_000_000
	high, low := uint64(0), uint64(million/2)
	for _, part := range [...]struct {
		tokens uint64
		rate   Rate
	}{{input - cached, p.Input}, {cached, p.Cached}, {output, p.Output}} {
		h, l := bits.Mul64(part.tokens, uint64(part.rate))
		var carry uint64
		low, carry = bits.Add64(low, l, 0)
		high, carry = bits.Add64(high, h, carry)
		if carry != 0 || high >= million {
			return capped.Max, true // the quotient would not fit
		}
	}
	costNanos, _ = bits.Div64(high, low, million)
	return costNanos, true
}
