package simulate

import (
	"strconv"
	"strings"
)

var (
	firstNames = strings.Fields(`ada ben chen dara eli farah gus hana ivan jo kofi lena mateo nia omar priya
		quinn rosa sam tomas uma vik wen xia yuki zoe amir bea cleo dev emma`)
	lastNames = strings.Fields(`okoye lind wu reyes novak haddad berg sato petrov kim mensah vogel cruz adams aziz
		nair doyle silva park horak rao singh li moss mori klein khan costa roy shah weber diaz`)
	computers = []string{"laptop", "desktop", "pc"}
)

// Person returns the made-up address of person number n, counted from 0. No two
// are the same, and all are at example.com.
func Person(n int) string {
	// The lists' lengths share no factor, so every pairing comes up before one repeats.
	name := firstNames[n%len(firstNames)] + "." + lastNames[n%len(lastNames)]
	if round := n / (len(firstNames) * len(lastNames)); round > 0 {
		name += strconv.Itoa(round + 1)
	}
	return name + "@example.com"
}

// Computer returns the name of device number n, counted from 0. No two are the same.
func Computer(n int) string {
	return computers[n%len(computers)] + "-" + strconv.Itoa(101+n)
}
