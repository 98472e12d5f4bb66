package otlp

import (
	"bytes"
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// A body's weight is an estimate of the memory that it takes once decoded.
//
// OpenTelemetry's library, pdata, decodes a whole body at once, and two bytes of protobuf
// can become a span of 250 bytes. So a limit on the body's size does not bound memory.
// Before decoding, one pass over the body counts its records, attributes, values and
// numbers without allocating. The caller reserves their weight, or refuses the body.
//
// These are about the bytes that pdata takes for each.
const (
	recordWeight    = 288
	attributeWeight = 96
	valueWeight     = 32
	numberWeight    = 16

	// maxWeight lets the largest export fit the server's 128 MiB for all requests.
	maxWeight = 48 << 20
	// maxDepth has room for an attribute's value that is nested 32 deep.
	maxDepth = 12 + 4*32
)

var errTooDeep = errors.New("a value is nested deeper than the limit of 32 levels")

func (e *Export) weigh() (int, error) {
	if e.JSON {
		return weighJSON(e.Body)
	}
	return weighProto(e.Body, e.Signal.schema.ProtoReflect().Descriptor(), 0)
}

// weighProto follows the message's schema through b. It stops once past maxWeight.
func weighProto(b []byte, message protoreflect.MessageDescriptor, depth int) (weight int, err error) {
	if depth > maxDepth {
		return 0, errTooDeep
	}
	for len(b) > 0 && weight <= maxWeight {
		number, kind, size := protowire.ConsumeField(b)
		if size < 0 {
			return 0, protowire.ParseError(size)
		}
		encoded := b[:size]
		b = b[size:]
		if number == 1000 && depth == 1 { // pdata still reads scopes under their old number
			number = 2
		}
		field := message.Fields().ByNumber(number)
		switch {
		case field == nil:
		case field.Message() != nil && kind == protowire.BytesType:
			_, _, tag := protowire.ConsumeTag(encoded)
			inside, _ := protowire.ConsumeBytes(encoded[tag:])
			n, err := weighProto(inside, field.Message(), depth+1)
			if err != nil {
				return 0, err
			}
			weight += n + weightOf(field)
		case field.Kind() == protoreflect.Fixed64Kind || field.Kind() == protoreflect.DoubleKind:
			weight += size
		case field.IsList():
			weight += size * numberWeight
		}
	}
	return weight, nil
}

func weightOf(field protoreflect.FieldDescriptor) int {
	switch field.Message().Name() {
	case "AnyValue", "ArrayValue", "KeyValueList", "Status":
		return valueWeight
	case "KeyValue":
		return attributeWeight
	}
	return recordWeight
}

// weighJSON counts brackets and commas outside strings, and leaves the check of the syntax
// to pdata. It does refuse what follows the object, which pdata would ignore.
func weighJSON(b []byte) (weight int, err error) {
	var (
		depth   int
		inArray [maxDepth + 1]bool
		// name is the last string seen. list is the key of the array that is open at each depth.
		name []byte
		list [maxDepth + 1][]byte
	)
	if b[0] != '{' {
		return 0, errors.New("it does not begin with {")
	}
	for i := 0; i < len(b); i++ {
		switch b[i] {
		case '"':
			end := stringEnd(b, i+1)
			name = b[i+1 : end]
			i = end
		case '{', '[':
			if inArray[depth] {
				weight += elementWeight(list[depth])
			} else {
				weight += valueWeight
			}
			depth++
			if depth > maxDepth {
				return 0, errTooDeep
			}
			inArray[depth] = b[i] == '['
			list[depth] = name
		case 'n': // null decodes to an empty element
			if inArray[depth] {
				weight += elementWeight(list[depth])
			}
		case ',':
			if inArray[depth] {
				weight += numberWeight
			}
		case '}', ']':
			depth--
			if depth == 0 && i+1 < len(b) {
				return 0, fmt.Errorf("more follows the object that ends at byte %d; send one export in a request", i+1)
			}
		}
	}
	if depth > 0 {
		return 0, errors.New("it ends in the middle of the object")
	}
	return weight, nil
}

// stringEnd returns the offset of the first quote from i on that is not escaped, or len(b).
func stringEnd(b []byte, i int) int {
	for i < len(b) && b[i] != '"' {
		if b[i] == '\\' {
			i++
		}
		i++
	}
	return min(i, len(b))
}

// elementWeight is the weight of one element of the array with that key.
func elementWeight(list []byte) int {
	if bytes.Equal(list, []byte("attributes")) || bytes.Equal(list, []byte("values")) {
		return attributeWeight
	}
	return recordWeight
}
