package sender

import "testing"

func TestServerURLIsCompletedOrRefused(t *testing.T) {
	for text, want := range map[string]string{
		" sluice.example.com/ ": "https://sluice.example.com", "localhost:8080": "http://localhost:8080", "[::1]:8080": "http://[::1]:8080",
		"HTTP://a.example/sluice/?x#y": "http://a.example/sluice", "ftp://a.example": "", "": "", "a b": "",
	} {
		if got, err := ServerURL(text); got != want || (err != nil) != (want == "") {
			t.Errorf("%q: got %q (%v), want %q", text, got, err, want)
		}
	}
}
