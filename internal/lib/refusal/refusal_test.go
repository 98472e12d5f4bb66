package refusal

import (
	"fmt"
	"testing"
)

func TestARefusalOfOneFieldNamesItApartFromItsReason(t *testing.T) {
	for err, want := range map[error]Error{
		BadValue("seats", "is %d", -1):   {Kind: Invalid, Code: "invalid_field", Detail: "seats is -1", Field: "seats", Reason: "is -1"},
		MissingField("name"):             {Kind: Invalid, Code: "missing_field", Detail: "name is required", Field: "name", Reason: "is required"},
		InvalidField("name one of them"): {Kind: Invalid, Code: "invalid_field", Detail: "name one of them"},
	} {
		if got, ok := As(fmt.Errorf("wrapped: %w", err)); !ok || *got != want {
			t.Errorf("got %#v, want %#v", got, want)
		}
	}
}
